"""`MarkovDecisionProcess` beside QuantEcon and mdpsolver, from arrays to every state's action and value.

Each peer is asked for an error of 1e-6 of the largest value, which is what our proof states, and all values
must agree to that. Ours are then far closer. A peer has the time of its fastest method:
policy iteration or its modified form in QuantEcon, and the modified form in mdpsolver, whose lists are made
off the clock. A peer is stopped soon after another's time, and is then left out at the larger sizes, as it
is if it took four times as long.

The queue chooses among three rates of service, at a load of 0.9 for the middle one. The tandem shares a
server between two queues. The machine gains up to 10 levels of wear in a step, or fails, and may be replaced.
The two parts wear alike and share a set-up. The last two families have no order that helps us: the queue with
its states shuffled, and five random successors for each of four actions.
"""

import math
import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import mdpsolver
import numpy as np
from measuring import Figure, Settings, main, seconds, speed_ratio, timed
from quantecon.markov import DiscreteDP
from scipy import sparse

from fleetmend.modeling import MarkovDecisionProcess

ACCURACY = 1e-6
PATIENCE = 4
LONGEST = 300
SECONDS_AN_ENTRY = 1e-6
"""Of the matrix, for making mdpsolver's lists."""
Attempt = tuple[float, np.ndarray]
"""Seconds, and each state's value."""


class Process(NamedTuple):
    costs: np.ndarray
    probabilities: sparse.csr_matrix
    states: np.ndarray
    actions: np.ndarray


def process_of(*actions: tuple[np.ndarray, list[tuple[Any, Any]]]) -> Process:
    """From each action's costs, and its next states with their chances."""
    size, count = len(actions[0][0]), len(actions)
    entries = [
        np.broadcast_arrays(chance, count * np.arange(size) + action, targets)
        for action, (_, moves) in enumerate(actions)
        for targets, chance in moves
    ]
    chances, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_matrix((chances, (rows, columns)), (count * size, size))
    matrix.eliminate_zeros()
    costs = np.column_stack([costs for costs, _ in actions]).ravel().astype(float)
    return Process(costs, matrix, np.arange(size).repeat(count), np.tile(np.arange(count), size))


def queue(size: int) -> Process:
    length = np.arange(size)
    up, down = np.minimum(length + 1, size - 1), np.maximum(length - 1, 0)
    speeds = {0.25: 0, 0.4: 20, 0.6: 200}
    return process_of(
        *((length + wage, [(up, 0.36), (down, rate), (length, 0.64 - rate)]) for rate, wage in speeds.items())
    )


def tandem(size: int) -> Process:
    side = math.isqrt(size)
    state = np.arange(side**2)
    first, second = np.divmod(state, side)
    arrival = np.where(first < side - 1, state + side, state)
    passed_on = np.where((first > 0) & (second < side - 1), state - side + 1, state)
    served = np.where(second > 0, state - 1, state)
    return process_of(
        *(
            (first + 1.5 * second, [(arrival, 0.3), (passed_on, share), (served, 0.7 - share)])
            for share in (0.2, 0.35, 0.5)
        )
    )


def machine(size: int) -> Process:
    level = np.arange(size)
    gains = np.exp(-np.arange(11) / 4)

    def wear(start: np.ndarray) -> list[tuple[Any, Any]]:
        fails = 0.001 + 0.05 * (start / size) ** 2
        moves = [
            (np.minimum(start + j, size - 1), (1 - fails) * p) for j, p in enumerate(gains / gains.sum())
        ]
        return [*moves, (size - 1, fails)]

    running = 100 * level / size + 1000 * (level == size - 1)
    return process_of((running, wear(level)), (200 + 500 * (level == size - 1), wear(0 * level)))


def two_parts(size: int) -> Process:
    side = math.isqrt(size)
    levels = np.divmod(np.arange(side**2), side)
    gains = {0: 0.3, 1: 0.5, 3: 0.2}
    actions = []
    for replaced in np.ndindex(2, 2):
        first, second = (own * (1 - new) for own, new in zip(levels, replaced, strict=True))
        costs = 50 * any(replaced) + 30 * sum(replaced) + 10 * (first**2 + 2 * second**2) / side**2
        moves = [
            (side * np.minimum(first + i, side - 1) + np.minimum(second + j, side - 1), p * q)
            for i, p in gains.items()
            for j, q in gains.items()
        ]
        actions.append((costs + 300 * (np.maximum(first, second) == side - 1), moves))
    return process_of(*actions)


def shuffled_queue(size: int) -> Process:
    costs, matrix, states, actions = queue(size)
    order = np.random.default_rng(0).permutation(size)
    pairs = (3 * order[:, None] + np.arange(3)).ravel()
    return Process(costs[pairs], matrix[pairs][:, order].sorted_indices(), states, actions)


def random_successors(size: int) -> Process:
    rng = np.random.default_rng(0)
    return process_of(
        *(
            (
                rng.random(size),
                [(rng.integers(size, size=size), p) for p in rng.dirichlet(np.ones(5), size).T],
            )
            for _ in range(4)
        )
    )


FAMILIES: dict[str, Callable[[int], Process]] = {
    "a queue": queue,
    "two queues in tandem": tandem,
    "replacing a machine": machine,
    "replacing two parts": two_parts,
    "a shuffled queue": shuffled_queue,
    "random successors": random_successors,
}


def by_fleetmend(process: Process, discount: float, repeats: int) -> Attempt:
    def solve() -> Any:
        found = MarkovDecisionProcess.from_arrays(**process._asdict(), discount_factor=discount).solve()
        assert found.status == "optimal" and len(found.policy) == len(found.values)
        return found

    taken, found = timed(solve, repeats)
    return taken, np.fromiter(found.values.values(), float)


def by_quantecon(method: str, process: Process, discount: float, error: float, repeats: int) -> Attempt:
    costs, matrix, states, actions = process
    rewards = -costs
    taken, found = timed(
        lambda: DiscreteDP(rewards, matrix, discount, states, actions).solve(
            method, epsilon=error, max_iter=10**6
        ),
        repeats,
    )
    return taken, -found.v


def by_mdpsolver(process: Process, discount: float, error: float, repeats: int) -> Attempt:
    def by_state(entries: list[Any]) -> list[Any]:
        first = np.r_[0, np.bincount(process.states).cumsum()].tolist()
        return [entries[begin:end] for begin, end in pairwise(first)]

    def by_pair(entries: np.ndarray) -> list[Any]:
        starts = process.probabilities.indptr.tolist()
        return by_state([entries[begin:end].tolist() for begin, end in pairwise(starts)])

    rewards = by_state((-process.costs).tolist())
    chances, columns = by_pair(process.probabilities.data), by_pair(process.probabilities.indices)

    def solve() -> Any:
        model = mdpsolver.model()
        model.mdp(discount=discount, rewards=rewards, tranMatProbs=chances, tranMatColumns=columns)
        model.solve(algorithm="mpi", tolerance=error, parallel=False)
        return model.getValueVector()

    taken, values = timed(solve, repeats)
    return taken, -np.array(values)


PEERS = {
    "QuantEcon, modified": partial(by_quantecon, "mpi"),
    "QuantEcon, policy iteration": partial(by_quantecon, "pi"),
    "mdpsolver": by_mdpsolver,
}


def within(limit: float, attempt: Callable[[], Attempt]) -> Attempt | None:
    """An attempt in a child process, which is stopped at the limit."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(attempt()))
    child.start()
    found = receiver.recv() if receiver.poll(limit) else None
    child.kill()
    child.join()
    return found


def load_peers() -> None:
    for peer in PEERS.values():
        peer(queue(50), 0.9, 1.0, 1)


def figures(settings: Settings) -> Iterator[Figure]:
    load_peers()
    for family, build in FAMILIES.items():
        peers = dict.fromkeys((0.95, 0.999), PEERS)
        for size in (1000,) if settings.quick else (10_000, 100_000, 1_000_000):
            process = build(size)
            repeats = 5 if size <= 10_000 else 3 if size <= 100_000 else 1
            for discount in peers:
                ours, values = by_fleetmend(process, discount, max(repeats, 2))
                error = ACCURACY * np.abs(values).max()
                times = {}
                for name, peer in peers[discount].items():
                    limit = (
                        2
                        + SECONDS_AN_ENTRY * process.probabilities.nnz
                        + repeats * min(times.values(), default=LONGEST)
                    )
                    found = within(limit, partial(peer, process, discount, error, repeats))
                    if found and np.abs(found[1] - values).max() <= error:
                        times[name] = found[0]
                    else:
                        assert not found or name == "mdpsolver", f"{name} disagrees on {family}"
                best = min(times, key=times.__getitem__)
                in_order = sorted(times, key=times.__getitem__)
                peers[discount] = {
                    name: PEERS[name] for name in in_order if times[name] < PATIENCE * times[best]
                }
                yield Figure(
                    f"{family}, {len(values):,} states, discount {discount}",
                    seconds(ours),
                    f"{best} {seconds(times[best])}",
                    speed_ratio(ours, times[best]),
                    "no slower",
                    ours < 1.05 * times[best],
                )


if __name__ == "__main__":
    main(figures)
