"""Seeded random fleets: with jobs that pack easily, on tight shifts, and like the bundled night shift."""

from typing import Any, NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.validation import require_size
from fleetmend.fleet_plan.instance import FleetPlan

MOST_SYSTEMS = 50_000
"""Nearly three million rows of actions, which take some 8 GB to check."""

Row = dict[str, Any]


def _random_source(size: int, seed: int) -> np.random.Generator:
    """The random numbers of a fleet, unless it would be too large."""
    require_size(size, MOST_SYSTEMS, "fleet-plan")
    return np.random.default_rng([size, seed])


# Short jobs, which pack easily

ACTIONS = ("leave", "service", "repair", "replace")
K_OUT_OF_N = ((1, 2), (2, 3), (2, 4), (1, 2), (2, 3))
"""The k and n of each block in series."""
GRADES = (("apprentice", 0.8, 28.0), ("mechanic", 1.0, 40.0), ("senior", 1.25, 60.0))
"""The name, speed and wage of each kind of crew."""
HOURS_A_SYSTEM = 10
SHORTEST_SHIFT = 6.0


def generate(size: int, seed: int) -> FleetPlan:
    """``size`` systems of 14 components in five k-out-of-n blocks, with four actions each of up to 4 hours.

    Four in five must reach 0.85, at least cost. Crews of three speeds and wages have 10 hours for each.
    """
    rng = _random_source(size, seed)
    blocks: dict[str, Any] = {}
    for number, (k, n) in enumerate(K_OUT_OF_N, 1):
        blocks[f"block-{number}"] = {"k": k, "of": [f"part-{number}{letter}" for letter in "abcd"[:n]]}
    names = [name for block in blocks.values() for name in block["of"]]
    parts = [(f"system-{system + 1}", name) for system in range(size) for name in names]
    required = max(1, round(0.8 * size))
    return FleetPlan(
        name=f"{size:,} systems, seed {seed}",
        actions=_graded_actions(rng, parts),
        blocks={"system": {"series": list(blocks)}, **blocks},
        crews=_graded_crews(size, required),
        system_target=0.85,
        required=required,
    )


def _graded_actions(rng: np.random.Generator, parts: list[tuple[str, str]]) -> list[Row]:
    """After leaving a part alone, each further action costs more, takes longer and leaves less risk."""
    shape = (len(parts), len(ACTIONS) - 1)
    risk_left = np.sort(rng.uniform(0.1, 0.8, shape))[:, ::-1]
    risk = rng.uniform(0.08, 0.33, (len(parts), 1))
    costs = np.round(np.cumsum(rng.uniform(20, 200, shape), axis=1), 2)
    times = np.round(np.sort(rng.uniform(0.5, 4, shape)), 1)

    reliabilities = np.round(1 - risk * np.insert(risk_left, 0, 1, axis=1), 4)
    costs = np.insert(costs, 0, 0, axis=1)
    times = np.insert(times, 0, 0, axis=1)
    figures = np.stack([reliabilities, costs, times], axis=2).tolist()
    return [
        {
            "system": system,
            "component": name,
            "action": action,
            "reliability": reliability,
            "cost": cost,
            "hours": hours,
        }
        for (system, name), own_figures in zip(parts, figures, strict=True)
        for action, (reliability, cost, hours) in zip(ACTIONS, own_figures, strict=True)
    ]


def _graded_crews(size: int, required: int) -> list[Row]:
    of_each_grade = max(1, round(size / 10 if size <= 30 else 0.07 * size))
    shift = max(SHORTEST_SHIFT, round(HOURS_A_SYSTEM * required / (len(GRADES) * of_each_grade), 1))
    return [
        {"crew": f"{grade}-{number + 1}", "hours": shift, "speed": speed, "wage": wage}
        for grade, speed, wage in GRADES
        for number in range(of_each_grade)
    ]


def for_chance(size: int, seed: int) -> FleetPlan:
    """The same fleet, for the greatest chance that four in five of its systems last."""
    return generate(size, seed).replace(system_target=None)


def with_trades(size: int, seed: int) -> FleetPlan:
    """The same fleet, with electrical work in two blocks. Only the seniors have both trades."""
    keys = generate(size, seed).to_dict()
    for row in keys["actions"]:
        row["trade"] = "electrical" if row["component"].startswith(("part-1", "part-4")) else "mechanical"
    trade_of_grade = {"apprentice": "electrical", "mechanic": "mechanical"}
    for row in keys["crews"]:
        grade, _ = row["crew"].split("-")
        row["trade"] = trade_of_grade.get(grade)
    return FleetPlan(**keys)


# Tight shifts: the work nearly fills them, and each holds only a few jobs. A system has eight components,
# there is a crew for every two systems, and the most systems are to be ready at 0.9.

SHIFT = 8.0
PARTS = tuple(f"part-{number}" for number in range(1, 9))
REDUNDANT = 5
"""The first components have spares beside them, and are more worn than those in series."""
TIGHT_BLOCKS: dict[str, Any] = {
    "system": {"series": ["pair", "two-of-three", *PARTS[REDUNDANT:]]},
    "pair": {"parallel": PARTS[:2]},
    "two-of-three": {"k": 2, "of": PARTS[2:REDUNDANT]},
}
AWKWARD_HOURS = (1.5, 2.25, 2.75, 3.0, 3.5, 4.5, 5.5)
TRADES = ("mechanical", "electrical")


def on_shifts(size: int, seed: int) -> FleetPlan:
    """Each component's repair takes 1 to 3 hours, in half hours, and its replacement 1.5 hours more."""
    rng = _random_source(size, seed)
    repair = rng.integers(2, 7, len(PARTS)) / 2
    hours = np.column_stack([repair, repair + 1.5])
    return _tight_fleet(rng, np.tile(hours, (size, 1, 1)), seed)


def with_few_lengths(size: int, seed: int) -> FleetPlan:
    """Every job has one of three lengths, which seldom fill a shift."""
    rng = _random_source(size, seed)
    lengths = rng.choice(AWKWARD_HOURS, 3, replace=False)
    hours = np.sort([rng.choice(lengths, 2, replace=False) for _ in PARTS])
    return _tight_fleet(rng, np.tile(hours, (size, 1, 1)), seed)


def with_tight_trades(size: int, seed: int) -> FleetPlan:
    """Hours differ from system to system, in quarters. There are two trades, and seniors who have both."""
    rng = _random_source(size, seed)
    repair = rng.integers(6, 15, (size, len(PARTS))) / 4
    return _tight_fleet(rng, np.stack([repair, repair + 1.5], axis=2), seed, trades=True)


def _tight_fleet(rng: np.random.Generator, hours: Floats, seed: int, trades: bool = False) -> FleetPlan:
    """``hours`` is by system and component, for a repair and a replacement."""
    actions = []
    for system, own_hours in enumerate(hours.tolist(), 1):
        for index, (part, (short, long)) in enumerate(zip(PARTS, own_hours, strict=True)):
            worn = round(rng.uniform(0.7, 0.95) if index < REDUNDANT else rng.uniform(0.93, 0.99), 4)
            price = round(rng.uniform(300, 1600))
            common: Row = {"system": f"system-{system}", "component": part}
            job = common | {"trade": TRADES[index % 2] if trades else None}
            actions += [
                common | {"action": "leave", "reliability": worn, "cost": 0},
                job | {"action": "repair", "reliability": (1 + worn) / 2, "cost": price // 2, "hours": short},
                job | {"action": "replace", "reliability": 0.997, "cost": price, "hours": long},
            ]
    crews = []
    for number in range((len(hours) + 1) // 2):
        is_senior = number % 3 == 0
        crew: Row = {"crew": f"crew-{number + 1}", "hours": SHIFT, "wage": 55 if is_senior else 40}
        if trades and is_senior:
            crew["speed"] = 1.25
        elif trades:
            crew["trade"] = TRADES[number % 3 - 1]
        crews.append(crew)
    return FleetPlan(
        name=f"{len(hours):,} systems, seed {seed}",
        actions=actions,
        blocks=TIGHT_BLOCKS,
        crews=crews,
        setup_cost=100,
        system_target=0.9,
    )


# The night shift, whose crews are tight too


class TruckPart(NamedTuple):
    name: str
    shape: float
    scale: float
    oldest: float
    """The greatest age at which it arrives."""
    failed: float
    """The chance that it arrives failed."""


TRUCK_PARTS = (
    TruckPart("engine", 2.6, 9000, 11000, 0.0),
    TruckPart("alternator", 2.4, 6000, 6000, 0.15),
    TruckPart("pump-1", 1.8, 3000, 3500, 0.3),
    TruckPart("pump-2", 1.8, 3000, 3500, 0.3),
)
TRUCK_COLUMNS = ("component", "action", "age_removed", "cost", "hours", "trade", "spare_pumps")
TRUCK_JOBS = (
    ("engine", "top overhaul", 0.6, 9000, 7.0, "mechanical", 0),
    ("alternator", "rewire", 0.3, 300, 1.0, "electrical", 0),
    ("alternator", "replace", 1.0, 1200, 2.0, "electrical", 0),
    ("pump-1", "reseal", 0.2, 600, 1.5, None, 0),
    ("pump-1", "replace", 1.0, 3800, 2.5, "mechanical", 1),
    ("pump-2", "reseal", 0.2, 600, 1.5, None, 0),
    ("pump-2", "replace", 1.0, 3800, 2.5, "mechanical", 1),
)
NIGHT_CREWS: dict[str, Row] = {
    "senior": {"hours": 8, "speed": 1.25, "wage": 60},
    "mechanic": {"hours": 8, "wage": 42, "trade": "mechanical"},
    "electrician": {"hours": 4, "wage": 48, "trade": "electrical"},
}


def night_shift(size: int, seed: int) -> FleetPlan:
    """The bundled night shift with ``size`` trucks of random ages, and its crews and spares for every six."""
    rng = _random_source(size, seed)
    lives: list[Row] = [
        {"component": part.name, "shape": part.shape, "scale": part.scale} for part in TRUCK_PARTS
    ]
    for truck in range(1, size + 1):
        for part in TRUCK_PARTS:
            age = round(rng.uniform(0.2, 1) * part.oldest)
            working = bool(rng.random() >= part.failed)
            lives.append({"system": f"truck-{truck}", "component": part.name, "age": age, "working": working})
    actions: list[Row] = [
        {"component": part.name, "action": "leave", "cost": 0, "spare_pumps": 0} for part in TRUCK_PARTS
    ]
    actions += [dict(zip(TRUCK_COLUMNS, job, strict=True)) for job in TRUCK_JOBS]
    teams = max(1, round(size / 6))
    crews = [
        {"crew": f"{kind}-{team + 1}", **terms}
        for team in range(teams)
        for kind, terms in NIGHT_CREWS.items()
    ]
    return FleetPlan(
        name=f"{size:,} trucks, seed {seed}",
        actions=actions,
        components=lives,
        mission=400,
        blocks={
            "system": {"series": ["engine", "alternator", "hydraulics"]},
            "hydraulics": {"parallel": ["pump-1", "pump-2"]},
        },
        crews=crews,
        limits={"spare_pumps": 2 * teams},
        setup_cost=150,
        system_target=0.9,
    )
