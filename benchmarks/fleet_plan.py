"""fleet-plan's exact method on generated fleets, beside the standard MILP on HiGHS.

A system has 14 components in five k-out-of-n blocks, with four actions each. Four in five must reach 0.85,
and crews of three speeds and wages have 10 hours for each. The peer is the method `milp`, with a binary for
each pattern of each block and for each job and crew. It is timed from its built model, to a gap of 0.1%.
"""

import statistics
from collections.abc import Iterator

from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed

import fleetmend
from fleetmend.fleet_plan.generate import generate

GAP = 1e-3
PEER_LIMIT = 45.0
SEEDS = (0, 1, 2)


def solved(size: int, seed: int, limit: float, chance: bool = False) -> tuple[float, float]:
    """The seconds to a gap of 0.1%, and the gap at the end."""
    instance = generate(size, seed)
    instance = instance.replace(system_target=None) if chance else instance
    result = fleetmend.solve(instance, "exact", time_limit=limit, options={"gap": GAP})
    return result.seconds, 1.0 if result.gap is None else result.gap


def beside_the_milp(size: int, seeds: tuple[int, ...]) -> Figure:
    ours = []
    theirs = []
    proved = True
    unfinished = 0
    for seed in seeds:
        instance = generate(size, seed)
        fresh = generate(size, seed)
        took, result = timed(lambda fresh=fresh: fleetmend.solve(fresh, "exact", time_limit=PEER_LIMIT), 1)
        model = fleetmend.formulate(instance, "milp")
        peer_took, peer = timed(
            lambda model=model: fleetmend.optimize(model, fleetmend.Run(PEER_LIMIT), gap=GAP), 1
        )
        assert peer.bound is None or peer.bound <= result.objective * (1 + 1e-6)
        assert not peer.found or model.objective() >= result.bound * (1 - 1e-6)
        ours.append(took)
        theirs.append(peer_took)
        proved &= result.status == "optimal"
        if not peer.proved:
            unfinished += 1
    took = statistics.median(ours)
    peer_took = statistics.median(theirs)
    stopped = f" ({unfinished} stopped at {PEER_LIMIT:g} s)" if unfinished else ""
    return Figure(
        f"fleet-plan, {size} systems, median of {len(seeds)}",
        f"{seconds(took)} to a proof" if proved else f"{seconds(took)}, not all proved",
        f"standard MILP on HiGHS: {seconds(peer_took)} to 0.1%{stopped}",
        speed_ratio(took, peer_took),
        "10x faster",
        proved and peer_took >= 10 * took,
    )


def figures(settings: Settings) -> Iterator[Figure]:
    seeds = SEEDS[:1] if settings.quick else SEEDS
    fleetmend.solve(generate(8, 0))  # Loads the libraries and the compiled code.
    yield beside_the_milp(4 if settings.quick else 30, seeds)
    for size, limit in ((20, 10),) if settings.quick else ((300, 10), (1_000, 60)):
        (took, gap), peak = isolated(solved, size, 0, limit)
        yield Figure(
            f"fleet-plan, {size:,} systems",
            f"gap {gap:.4%} in {seconds(took)}, {peak:.2f} GB",
            target=f"0.1% in {limit} s and 2 GB",
            met=gap <= GAP and took <= limit and peak <= 2,
        )
    size = 5 if settings.quick else 20
    times, gaps = zip(*(solved(size, seed, 30, chance=True) for seed in seeds), strict=True)
    yield Figure(
        f"fleet-plan, the chance that {size * 4 // 5} of {size} systems last, worst of {len(seeds)}",
        f"gap {max(gaps):.4%} in {seconds(max(times))}",
        target="0.1% in 30 s",
        met=max(gaps) <= GAP,
    )


if __name__ == "__main__":
    main(figures)
