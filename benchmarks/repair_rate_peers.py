"""repair-rate at 1,000 states and five modes, beside two general MDP libraries.

Our time covers validating the instance, solving, evaluating and building the result. Each peer gets the
uniformised chain ready-made, in sparse form, and only its solving is timed. It runs at the loosest
tolerance, from a ladder of powers of ten, at which its policy costs the same as ours to 1e-8. mdpsolver runs
its default, modified policy iteration, which is also its fastest here; pymdptoolbox runs relative value
iteration. One more row gives pymdptoolbox dense matrices, its usual input, on which it is much slower.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import mdpsolver
import numpy as np
from mdptoolbox.mdp import RelativeValueIteration
from measuring import Figure, Settings, main, seconds, speed_ratio, timed
from scipy import sparse

import fleetmend
from fleetmend import RepairRate
from fleetmend.repair_rate.generate import generate

TOLERANCES = [10.0**-power for power in range(-1, 9)]
Peer = Callable[[Any, Any, float], tuple[float, list[int]]]


def queue(states: int) -> RepairRate:
    pairs = zip([0.8, 1, 1.2, 1.5, 2], [1, 3, 8, 20, 60], strict=True)
    modes = [{"mode": f"speed {rate}", "rate": rate, "cost": cost} for rate, cost in pairs]
    return RepairRate(modes=modes, failure_rates=np.ones(states), state_costs=np.arange(states + 1) / 2)


def uniformised(instance: RepairRate) -> tuple[list[Any], Any]:
    """A transition matrix for each mode, and the rewards by state and mode."""
    process: Any = instance.process
    up, matrices = process.failure_rates / process.pace, []
    for rate in process.rates:
        down = rate * process.busy / process.pace
        stay = np.maximum(1 - up - down, 0)
        matrices.append(sparse.csr_matrix(sparse.diags([down[1:], stay, up[:-1]], [-1, 0, 1])))
    return matrices, -process.costs.T


def by_mdpsolver(matrices: Any, rewards: Any, tolerance: float) -> tuple[float, list[int]]:
    rows = [[matrix[state] for matrix in matrices] for state in range(len(rewards))]
    model = mdpsolver.model()
    model.mdp(
        rewards=rewards.tolist(),
        tranMatProbs=[[row.data.tolist() for row in state] for state in rows],
        tranMatColumns=[[row.indices.tolist() for row in state] for state in rows],
    )
    start = time.perf_counter()
    model.solve(algorithm="mpi", tolerance=tolerance, criterion="average", parallel=False)
    return time.perf_counter() - start, model.getPolicy()


def by_pymdptoolbox(matrices: Any, rewards: Any, tolerance: float) -> tuple[float, list[int]]:
    with warnings.catch_warnings(action="ignore"):
        solver = RelativeValueIteration(matrices, rewards, epsilon=tolerance, max_iter=10**7)
    start = time.perf_counter()
    solver.run()
    return time.perf_counter() - start, list(solver.policy)


def by_pymdptoolbox_dense(matrices: Any, rewards: Any, tolerance: float) -> tuple[float, list[int]]:
    return by_pymdptoolbox(np.array([matrix.toarray() for matrix in matrices]), rewards, tolerance)


def at_equal_cost(instance: RepairRate, peer: Peer, cost: float) -> tuple[float, float]:
    """The peer's seconds and tolerance."""
    for tolerance in TOLERANCES:
        taken, policy = peer(*uniformised(instance), tolerance)
        decision = {"policy": [instance.mode_names[mode] for mode in policy[1:]]}
        if (fleetmend.evaluate(instance, decision).objective or 0) <= cost * (1 + 1e-8):
            return taken, tolerance
    raise RuntimeError("the peer did not reach the optimal cost")


def from_data(data: dict[str, Any]) -> fleetmend.Result:
    return fleetmend.solve(RepairRate(**data))


def figures(settings: Settings) -> Iterator[Figure]:
    states = 100 if settings.quick else 1000
    both = [("mdpsolver", by_mdpsolver, 30), ("pymdptoolbox, sparse,", by_pymdptoolbox, 500)]
    cases = [
        ("queue", queue(states), [*both, ("pymdptoolbox, dense,", by_pymdptoolbox_dense, 500)]),
        ("fleet with spares", generate(states, 0), both),
    ]
    for name, instance, peers in cases:
        ours, result = timed(partial(from_data, instance.to_dict()), repeats=21)
        case = (
            f"repair-rate, {name}, {states:,} states, {len(set(result.decision['policy']))} of 5 modes used"
        )
        for peer_name, peer, factor in peers:
            theirs, tolerance = at_equal_cost(instance, peer, result.objective)
            shown = f"{peer_name} {seconds(theirs)} (tolerance {tolerance:g})"
            met = theirs >= factor * ours
            yield Figure(case, seconds(ours), shown, speed_ratio(ours, theirs), f"{factor}x faster", met)


if __name__ == "__main__":
    main(figures)
