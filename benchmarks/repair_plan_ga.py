"""How close the repair-plan GA comes to the proved optimum, beside pymoo's stock integer GA.

The instances are generated series of 2-of-4 blocks with four actions a component. Our GA runs with ten seeds
and at most 10 s, and the figure is the mean excess over the optimum of `exact`. The peer is set up as pymoo's
manual advises for integers (SBX and polynomial mutation with rounding, 100 individuals), scores whole
generations with fleetmend's vectorised evaluator, and runs four of the seeds for as long as our GA did.
Our GA starts from a greedy plan and the peer does not, so the stronger peer is `greedy`, which has a row too.
"""

import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from measuring import Figure, Settings, main, seconds, speed_ratio
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

import fleetmend
from fleetmend.repair_plan.arrays import all_options
from fleetmend.repair_plan.evaluate import assess
from fleetmend.repair_plan.generate import generate
from fleetmend.repair_plan.instance import RepairPlan

TIME_LIMIT = 10.0
PEER_SEEDS = 4
TARGETS = {100: 0.01, 1_000: 0.03}
"""By size, the most mean excess over the optimum."""


class Stock(Problem):
    def __init__(self, instance: RepairPlan) -> None:
        counts = all_options(instance).counts
        super().__init__(n_var=len(counts), n_obj=1, n_ieq_constr=1, xl=0, xu=counts - 1, vtype=int)
        self.instance = instance

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        options = all_options(self.instance)
        works, _, use, _ = assess(self.instance, options, options.start[:-1] + x.astype(int))
        out["F"] = use[:, 0]
        out["G"] = self.instance.target - works


def stock_cost(instance: RepairPlan, seed: int, limit: float) -> float:
    operator = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
    algorithm = GA(100, IntegerRandomSampling(), crossover=SBX(**operator), mutation=PM(**operator))
    found = minimize(Stock(instance), algorithm, TimeBasedTermination(limit), seed=seed).F
    return np.inf if found is None else float(found[0])


def figures(settings: Settings) -> Iterator[Figure]:
    for size, target in list(TARGETS.items())[: 1 if settings.quick else None]:
        instance = generate(size, 1)
        optimum = fleetmend.solve(instance, "exact").objective
        greedy = fleetmend.solve(instance.replace(), "greedy")
        ours = []
        peer = []
        times = []
        for seed in range(1, 3 if settings.quick else 11):
            start = time.perf_counter()
            result = fleetmend.solve(instance, "ga", seed=seed, time_limit=TIME_LIMIT)
            ours.append(result.objective / optimum - 1)
            times.append(time.perf_counter() - start)
            if seed <= PEER_SEEDS:
                peer.append(stock_cost(instance, seed, times[-1]) / optimum - 1)
        mean = statistics.mean(ours)
        case = f"`ga`, {size:,} components: excess over the optimum, mean of {len(ours)} seeds"
        taken = statistics.mean(times)
        found = f"{mean:.2%} (worst {max(ours):.2%}) in {seconds(taken)}"
        quick = f"`greedy`, {greedy.objective / optimum - 1:.2%} in {seconds(greedy.seconds)}"
        yield Figure(case, found, quick, speed_ratio(taken, greedy.seconds))
        yield Figure(
            case,
            found,
            f"stock pymoo GA, {np.mean(peer):.1%} in the same time",
            target=f"{target:.0%} within {TIME_LIMIT:g} s",
            met=mean <= target,
        )


if __name__ == "__main__":
    main(figures)
