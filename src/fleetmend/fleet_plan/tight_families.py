"""Seeded fleets on tight crews: the work nearly fills the shifts, and a shift holds only a few jobs.

Each fleet is to have the most systems ready at 0.9. Except for the night shift, a system has eight
components, and there is a crew with an 8-hour shift for every two systems.
"""

from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.fleet_plan.generate import random_source
from fleetmend.fleet_plan.instance import FleetPlan

SHIFT = 8.0
PARTS = tuple(f"part-{number}" for number in range(1, 9))
BLOCKS: dict[str, Any] = {
    "system": {"series": ["pair", "two-of-three", *PARTS[5:]]},
    "pair": {"parallel": PARTS[:2]},
    "two-of-three": {"k": 2, "of": PARTS[2:5]},
}
REDUNDANT = 5
"""The first components have spares beside them, and are more worn than those in series."""
AWKWARD_HOURS = (1.5, 2.25, 2.75, 3.0, 3.5, 4.5, 5.5)
TRADES = ("mechanical", "electrical")

TRUCK_LIVES = (
    ("engine", 2.6, 9000, 11000, 0.0),
    ("alternator", 2.4, 6000, 6000, 0.15),
    ("pump-1", 1.8, 3000, 3500, 0.3),
    ("pump-2", 1.8, 3000, 3500, 0.3),
)
"""A component, its Weibull shape and scale, its greatest age, and the chance that it arrives failed."""
TRUCK_JOBS = (
    ("engine", "top overhaul", 0.6, 9000, 7.0, "mechanical", 0),
    ("alternator", "rewire", 0.3, 300, 1.0, "electrical", 0),
    ("alternator", "replace", 1.0, 1200, 2.0, "electrical", 0),
    ("pump-1", "reseal", 0.2, 600, 1.5, None, 0),
    ("pump-1", "replace", 1.0, 3800, 2.5, "mechanical", 1),
    ("pump-2", "reseal", 0.2, 600, 1.5, None, 0),
    ("pump-2", "replace", 1.0, 3800, 2.5, "mechanical", 1),
)
TRUCK_COLUMNS = ("component", "action", "age_removed", "cost", "hours", "trade", "spare_pumps")
NIGHT_CREWS = (
    ("senior", {"hours": 8, "speed": 1.25, "wage": 60}),
    ("mechanic", {"hours": 8, "wage": 42, "trade": "mechanical"}),
    ("electrician", {"hours": 4, "wage": 48, "trade": "electrical"}),
)


def on_shifts(size: int, seed: int) -> FleetPlan:
    """Each component's repair takes 1 to 3 hours, in half hours, and its replacement 1.5 hours more."""
    rng = random_source(size, seed)
    repair = rng.integers(2, 7, len(PARTS)) / 2
    return _fleet(rng, np.tile(np.column_stack([repair, repair + 1.5]), (size, 1, 1)), seed)


def with_few_lengths(size: int, seed: int) -> FleetPlan:
    """Every job has one of three lengths, which seldom fill a shift."""
    rng = random_source(size, seed)
    lengths = rng.choice(AWKWARD_HOURS, 3, replace=False)
    hours = np.sort([rng.choice(lengths, 2, replace=False) for _ in PARTS])
    return _fleet(rng, np.tile(hours, (size, 1, 1)), seed)


def with_trades(size: int, seed: int) -> FleetPlan:
    """Hours differ from system to system, in quarters. There are two trades, and seniors who have both."""
    rng = random_source(size, seed)
    repair = rng.integers(6, 15, (size, len(PARTS))) / 4
    return _fleet(rng, np.stack([repair, repair + 1.5], axis=2), seed, trades=True)


def _fleet(rng: np.random.Generator, hours: Floats, seed: int, trades: bool = False) -> FleetPlan:
    """``hours`` is by system and component, for a repair and a replacement."""
    actions = []
    for system, own_hours in enumerate(hours.tolist(), 1):
        for index, (part, (short, long)) in enumerate(zip(PARTS, own_hours, strict=True)):
            worn = round(rng.uniform(0.7, 0.95) if index < REDUNDANT else rng.uniform(0.93, 0.99), 4)
            price = round(rng.uniform(300, 1600))
            common = {"system": f"system-{system}", "component": part}
            job = common | {"trade": TRADES[index % 2] if trades else None}
            actions += [
                common | {"action": "leave", "reliability": worn, "cost": 0},
                job | {"action": "repair", "reliability": (1 + worn) / 2, "cost": price // 2, "hours": short},
                job | {"action": "replace", "reliability": 0.997, "cost": price, "hours": long},
            ]
    crews = []
    for number in range((len(hours) + 1) // 2):
        senior = number % 3 == 0
        crew = {"crew": f"crew-{number + 1}", "hours": SHIFT, "wage": 55 if senior else 40}
        if trades:
            crew |= {"speed": 1.25} if senior else {"trade": TRADES[number % 3 - 1]}
        crews.append(crew)
    return FleetPlan(
        name=f"{len(hours):,} systems, seed {seed}",
        actions=actions,
        blocks=BLOCKS,
        crews=crews,
        setup_cost=100,
        system_target=0.9,
    )


def night_shift(size: int, seed: int) -> FleetPlan:
    """The bundled night shift with ``size`` trucks of random ages, and its crews and spares for every six."""
    rng = random_source(size, seed)
    lives: list[dict[str, Any]] = [
        {"component": part, "shape": shape, "scale": scale} for part, shape, scale, *_ in TRUCK_LIVES
    ]
    lives += [
        {
            "system": f"truck-{truck}",
            "component": part,
            "age": round(rng.uniform(0.2, 1) * oldest),
            "working": bool(rng.random() >= failed),
        }
        for truck in range(1, size + 1)
        for part, _, _, oldest, failed in TRUCK_LIVES
    ]
    actions: list[dict[str, Any]] = [
        {"component": part, "action": "leave", "cost": 0, "spare_pumps": 0} for part, *_ in TRUCK_LIVES
    ]
    actions += [dict(zip(TRUCK_COLUMNS, job, strict=True)) for job in TRUCK_JOBS]
    teams = max(1, round(size / 6))
    return FleetPlan(
        name=f"{size:,} trucks, seed {seed}",
        actions=actions,
        components=lives,
        mission=400,
        blocks={
            "system": {"series": ["engine", "alternator", "hydraulics"]},
            "hydraulics": {"parallel": ["pump-1", "pump-2"]},
        },
        crews=[
            {"crew": f"{kind}-{team + 1}", **terms} for team in range(teams) for kind, terms in NIGHT_CREWS
        ],
        limits={"spare_pumps": 2 * teams},
        setup_cost=150,
        system_target=0.9,
    )
