"""repair-rate at 1,000 states and five modes, beside its linear program on HiGHS and two MDP libraries.

Each side gets its input ready-made in its own form, which for a peer is the uniformised chain, and is timed
while it takes that input in, checks it and solves. Our time also covers evaluating the policy. The time of
solving alone is shown for both. A peer runs at the loosest tolerance, from a ladder of powers of ten, at
which its policy costs the same as ours to 1e-8. mdpsolver runs its default, modified policy iteration, which
is also its fastest here; pymdptoolbox runs relative value iteration, on sparse matrices. HiGHS gets the
program of `lp` straight through highspy, and a state that it gives no time takes the fastest mode.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import highspy
import mdpsolver
import numpy as np
from mdptoolbox.mdp import RelativeValueIteration
from measuring import Figure, Settings, main, seconds, speed_ratio, timed
from scipy import sparse

import fleetmend
from fleetmend import RepairRate
from fleetmend.repair_rate.instance import generate
from fleetmend.repair_rate.process import process_of

TOLERANCES = [10.0**-power for power in range(-1, 9)]
HIGHS_TOLERANCES = [10.0**-power for power in range(7, 11)]


class Attempt(NamedTuple):
    taking_in: float
    solving: float
    policy: list[int]


Peer = Callable[[Any, Any, float], Attempt]


def queue(states: int) -> RepairRate:
    pairs = zip([0.8, 1, 1.2, 1.5, 2], [1, 3, 8, 20, 60], strict=True)
    modes = [{"mode": f"speed {rate}", "rate": rate, "cost": cost} for rate, cost in pairs]
    return RepairRate(modes=modes, failure_rates=np.ones(states), state_costs=np.arange(states + 1) / 2)


def uniformised(instance: RepairRate) -> tuple[list[Any], Any]:
    """A transition matrix for each mode, and the rewards by state and mode."""
    process: Any = process_of(instance)
    up = process.failure_rates / process.uniformisation_rate
    matrices = []
    for rate in process.rates:
        down = rate * process.busy / process.uniformisation_rate
        stay = np.maximum(1 - up - down, 0)
        matrices.append(sparse.csr_matrix(sparse.diags([down[1:], stay, up[:-1]], [-1, 0, 1])))
    return matrices, -process.costs.T


def by_mdpsolver(matrices: Any, rewards: Any, tolerance: float) -> Attempt:
    rows = [[matrix[state] for matrix in matrices] for state in range(len(rewards))]
    chain = {
        "rewards": rewards.tolist(),
        "tranMatProbs": [[row.data.tolist() for row in state] for state in rows],
        "tranMatColumns": [[row.indices.tolist() for row in state] for state in rows],
    }
    model = mdpsolver.model()
    solve = partial(model.solve, algorithm="mpi", tolerance=tolerance, criterion="average", parallel=False)
    taking_in, _ = timed(partial(model.mdp, **chain), 1)
    solving, _ = timed(solve, 1)
    return Attempt(taking_in, solving, model.getPolicy())


def by_pymdptoolbox(matrices: Any, rewards: Any, tolerance: float) -> Attempt:
    with warnings.catch_warnings(action="ignore"):
        taking_in, solver = timed(partial(RelativeValueIteration, matrices, rewards, tolerance, 10**7), 1)
    solving, _ = timed(solver.run, 1)
    return Attempt(taking_in, solving, list(solver.policy))


def by_highs(matrices: Any, rewards: Any, tolerance: float) -> Attempt:
    """The shares of time by mode and state, with as much flow up as down between neighbouring states."""
    states, modes = rewards.shape
    shape = states - 1, states
    cuts = [sparse.diags([each.diagonal(1), -each.diagonal(-1)], [0, 1], shape) for each in matrices]
    rows = sparse.vstack([sparse.hstack(cuts), np.ones((1, rewards.size))], format="csr")
    sides = np.r_[np.zeros(states - 1), 1]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("primal_feasibility_tolerance", tolerance)

    def take_in() -> None:
        highs.addVars(rewards.size, np.zeros(rewards.size), np.full(rewards.size, np.inf))
        highs.changeColsCost(rewards.size, np.arange(rewards.size), -rewards.T.ravel())
        highs.addRows(states, sides, sides, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    taking_in, _ = timed(take_in, 1)
    solving, _ = timed(highs.run, 1)
    shares = np.reshape(highs.getSolution().col_value, (modes, states))
    fastest = np.argmax([each.diagonal(-1).max() for each in matrices])
    policy = np.where(shares.sum(axis=0) > 0, shares.argmax(axis=0), fastest)
    return Attempt(taking_in, solving, policy.tolist())


def at_equal_cost(instance: RepairRate, peer: Peer, cost: float) -> tuple[Attempt, float]:
    """The peer's first attempt that reaches the cost, and its tolerance."""
    for tolerance in HIGHS_TOLERANCES if peer is by_highs else TOLERANCES:
        attempt = peer(*uniformised(instance), tolerance)
        decision = {"policy": [instance.mode_names[mode] for mode in attempt.policy[1:]]}
        if (fleetmend.evaluate(instance, decision).objective or 0) <= cost * (1 + 1e-8):
            return attempt, tolerance
    raise RuntimeError("the peer did not reach the optimal cost")


def from_data(data: dict[str, Any]) -> fleetmend.Result:
    return fleetmend.solve(RepairRate(**data))


def figures(settings: Settings) -> Iterator[Figure]:
    states = 100 if settings.quick else 1000
    peers = [
        ("HiGHS on the linear program", by_highs, None),
        ("mdpsolver", by_mdpsolver, 30),
        ("pymdptoolbox, sparse,", by_pymdptoolbox, None),
    ]
    for name, instance in (("queue", queue(states)), ("fleet with spares", generate(states, 0))):
        ours, result = timed(partial(from_data, instance.to_dict()), repeats=21)
        solving, _ = timed(partial(fleetmend.solve, instance), 21)
        mine = f"{seconds(ours)} (solving {seconds(solving)})"
        case = f"{name}, {states:,} states, {len(set(result.decision['policy']))} of 5 modes used"
        for peer_name, peer, factor in peers:
            attempt, tolerance = at_equal_cost(instance, peer, result.objective)
            theirs = attempt.taking_in + attempt.solving
            alone = f"solving {seconds(attempt.solving)} at tolerance {tolerance:g}"
            shown = f"{peer_name} {seconds(theirs)} ({alone})"
            target = f"{factor}x faster" if factor else ""
            met = theirs >= factor * ours if factor else None
            yield Figure(case, mine, shown, speed_ratio(ours, theirs), target, met)


if __name__ == "__main__":
    main(figures)
