"""fleet-plan on tight crews, where jobs pack badly: `exact` beside the method `milp` on HiGHS.

Each of the four tight families gives a fleet of 8, 12, 16, 22 and 30 systems, at a seed that was not used in
tuning. Each fleet is solved for the most ready systems, and then for the least cost of that many, which is as
tight as it can be. Both methods have 60 s, building their models included, and must agree. The ratio is a
geometric mean over the cases that `milp` proves, so it leaves out those where `exact` gains most. For the
most ready systems, `exact` also spends time on finding a cheap plan, and `milp` does not.

The last rows have goals of chance, which `milp` cannot take. The twelve trucks are a case of the test suite.
"""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from measuring import Figure, Settings, main, seconds, speed_ratio

import fleetmend
from fleetmend.fleet_plan.problem import PROBLEM

FAMILIES = ("shifts", "few-lengths", "tight-trades", "night-shift")
SIZES = (8, 12, 16, 22, 30)
SEED = 7
LIMIT = 60.0
CHANCE_LIMIT = 30.0
CASES = Path(__file__).parents[1] / "tests" / "fleet_plan" / "cases"


class Pair(NamedTuple):
    exact: fleetmend.Result
    milp: fleetmend.Result

    @property
    def kept_up(self) -> bool:
        in_time = self.exact.status == "optimal" and self.exact.seconds <= 1.5 * self.milp.seconds + 1
        return in_time or self.milp.status != "optimal"


def both(instance: fleetmend.Instance, limit: float) -> Pair:
    pair = Pair(*(fleetmend.solve(instance.replace(), method, time_limit=limit) for method in Pair._fields))
    sign = 1 if instance.required else -1
    for one, other in (pair, pair[::-1]):
        if one.objective is not None and other.bound is not None:
            assert sign * (other.bound - one.objective) <= 1e-6 * one.objective, instance.name
    return pair


def compared(case: str, pairs: list[Pair], with_target: bool = False) -> Figure:
    def outcome(results: tuple[fleetmend.Result, ...]) -> str:
        times = [result.seconds for result in results if result.status == "optimal"]
        return f"{len(times)} proved" + (f", the slowest in {seconds(max(times))}" if times else "")

    ours, theirs = zip(*pairs, strict=True)
    ratios = [milp.seconds / exact.seconds for exact, milp in pairs if milp.status == "optimal"]
    ratio = statistics.geometric_mean(ratios or [1.0])
    behind = sum(not pair.kept_up for pair in pairs)
    return Figure(
        case,
        outcome(ours) + (f"; {behind} behind `milp` by more than half and a second" if behind else ""),
        f"`milp`: {outcome(theirs)}",
        speed_ratio(1.0, ratio) if ratios else "",
        "5x faster, and never behind by more than half and a second" if with_target else "",
        ratio >= 5 and not behind if with_target else None,
    )


def figures(settings: Settings) -> Iterator[Figure]:
    sizes, limit = ((3,), 2.0) if settings.quick else (SIZES, LIMIT)
    fleetmend.solve(PROBLEM.generate(8, 0))  # Loads the libraries and the compiled code.
    every = []
    for family in FAMILIES:
        pairs = []
        for size in sizes:
            instance = PROBLEM.families[family](size, SEED)
            pairs.append(both(instance, limit))
            pairs.append(both(instance.replace(required=max(1, round(pairs[-1].exact.objective))), limit))
        every += pairs
        yield compared(f"{len(pairs)} cases of `{family}`", pairs)
    yield compared(f"All {len(every)}", every, with_target=True)
    yield compared("Ten systems on five crews", [both(fleetmend.load(CASES / "ten-systems.json"), limit)])
    result = fleetmend.solve(fleetmend.load(CASES / "twelve-trucks.json"), time_limit=CHANCE_LIMIT)
    yield Figure(
        "The chance that 10 of twelve trucks last",
        f"{result.objective:.6f}, gap {result.gap:.4%}, in {seconds(result.seconds)}",
        target="0.982886, and 0.05%, in 30 s",
        met=result.objective >= 0.982886 and result.gap <= 5e-4,
    )
    for family in FAMILIES:
        fleets = [PROBLEM.families[family](size, SEED) for size in sizes]
        asked = [each.replace(system_target=None, required=len(each.systems) * 4 // 5) for each in fleets]
        results = [fleetmend.solve(each, time_limit=min(limit, CHANCE_LIMIT)) for each in asked]
        gaps = [result.gap for result in results if result.status != "optimal"]
        slowest = max((result.seconds for result in results if result.status == "optimal"), default=0)
        yield Figure(
            f"The chance that four in five last, {len(results)} fleets of `{family}`",
            f"{len(results) - len(gaps)} proved, the slowest in {seconds(slowest)}"
            + (f"; the widest gap after 30 s is {max(gaps):.2%}" if gaps else ""),
        )


if __name__ == "__main__":
    main(figures)
