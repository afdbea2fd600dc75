"""The exact evaluator: the Markov chain of a fleet, and its stationary distribution.

A state holds the orders outstanding for each part, and the number of systems in exchange. A narrow chain is
solved by block elimination, and a wide one by Gauss-Seidel sweeps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Mask, branch
from fleetmend.core.run import checkpoint
from fleetmend.errors import InputError
from fleetmend.spares.fleet import TINY, Counts, Fleet, Performance, Stock, stoppable_if

MOST_STATES = 1_000_000
"""A larger chain is refused."""
QUICK_STATES = 100_000
"""A larger chain is solved only for those who ask for ``exact`` by name."""
FEW_STATES = 3000
"""A chain of up to this size is solved even after time has run out."""
FEW_PARTS = 6
"""Each part adds transitions to every state, so with more parts than this those limits shrink."""

LEVEL_OVERHEAD = 1e5
"""The work of elimination for each level, beside the cube of its size."""
EASY_WORK = 1e8
"""Elimination with less work than this is done before SciPy's sparse algebra could be imported."""
WORK_PER_STATE = 1e4
"""At this work for each state, elimination and iteration take about as long."""
MOST_WORK = 6e10
"""The most work that elimination takes on."""
MOST_CELLS = 6e7
"""The most numbers that elimination keeps in memory."""
STIFF = 1e6
"""With rates further apart than this, LAPACK's inverse would lose the digits that decide an optimum."""

TOLERANCE = 1e-12
"""The iteration ends when a round moves less probability than this, summed over the states."""
MOST_ROUNDS = 400
PLAIN_ROUNDS = 3
"""The rounds before extrapolation starts."""
MEMORY = 12
"""The rounds from which the next is extrapolated."""
RIDGE = 1e-12
"""Keeps the extrapolation's equations solvable when those rounds moved in nearly one direction."""
MOST_SPREAD = 1e9
"""With rates further apart, the slow events could pass for converged while they are not."""
LEAST_SHARE = 1e-200
"""The iteration keeps every probability above this, so that its logarithm is finite."""


class TooLargeError(InputError):
    """The chain cannot be solved in reasonable time and memory."""


def exact(fleet: Fleet, stock: Stock) -> Performance:
    """The performance of a stock on its Markov chain."""
    if (stock >= fleet.ample).all():
        return fleet.ample_performance()
    states = effort(fleet, stock)
    if states > MOST_STATES:
        most = MOST_STATES / _state_weight(fleet, stock)
        raise _refusal(fleet, stock, f"too many for exact, which stops at {most:,.0f}")
    with stoppable_if(states > FEW_STATES):
        return fleet.remembered("exact", stock, lambda: _performance(Chain(fleet, stock)))


def unstocked_availability(fleet: Fleet) -> float:
    """The exact availability of a fleet that holds no spares, at any size.

    Every failure then waits for its own order, so the fleet is a closed queueing network in product form
    (Gordon and Newell), and the parts merge into one station.
    """
    load = float(fleet.loads.sum())
    if not load:
        return fleet.repair_ceiling
    waiting = np.arange(fleet.systems + 1)
    log_weights = waiting * math.log(load) - fleet.log_paces(fleet.systems) + fleet.log_weights[::-1]
    weights = np.exp(log_weights - log_weights.max())
    running = float(weights @ fleet.running[::-1] / weights.sum())
    return min(running / fleet.systems, fleet.ceiling)


def _performance(chain: "Chain") -> Performance:
    fleet = chain.fleet
    stock = chain.stock
    shares = _stationary(chain)
    running = shares * chain.running
    backorders = np.zeros(len(stock))
    fill_rate = np.ones(len(stock))
    for part, orders in zip(chain.parts, chain.orders, strict=True):
        backorders[part] = shares @ np.maximum(orders - stock[part], 0)
        fill_rate[part] = min(1, running @ (orders < stock[part]) / running.sum())
    return Performance(min(running.sum() / fleet.systems, fleet.ceiling), backorders, fill_rate)


def _stationary(chain: "Chain") -> Floats:
    """The probability of each state, by the quicker of the two algorithms."""
    # No event changes the total of orders, or of grounded systems, by more than one: either gives levels.
    levels = min(np.sum(chain.orders, axis=0), chain.grounded, key=_elimination_work)
    work = _elimination_work(levels)
    can_eliminate = work <= MOST_WORK and np.sum(np.bincount(levels) ** 2) <= MOST_CELLS
    if not can_eliminate or work > max(EASY_WORK, WORK_PER_STATE * chain.size):
        shares = iterate(chain)
        if shares is not None:
            return shares
    if not can_eliminate:
        raise _refusal(chain.fleet, chain.stock, "and rates too far apart for exact at that size")
    return eliminate(chain.moves, levels)


# The size of a chain


def is_quick(fleet: Fleet, stock: Stock) -> bool:
    return effort(fleet, stock) <= QUICK_STATES


def effort(fleet: Fleet, stock: Stock) -> float:
    """The number of states, weighted for a long parts list. Past `MOST_STATES` it is only a lower bound."""
    return round(10 ** log_states(fleet, stock, MOST_STATES)) * _state_weight(fleet, stock)


def _state_weight(fleet: Fleet, stock: Stock) -> float:
    return max(1.0, int(np.count_nonzero(stock < fleet.ample)) / FEW_PARTS)


def log_states(fleet: Fleet, stock: Stock, most: float = math.inf, whole: bool = False) -> float:
    """The decimal logarithm of the number of states, counted without building them.

    The count stops once it is past ``most``. With ``whole``, it takes in the negligible states too.
    """
    ways = np.arange(1.0, fleet.systems + 2)  # By the number of systems that are left to place.
    log_scale = 0.0
    log_most = math.log10(most)
    for part in np.flatnonzero(fleet.failure_rates if whole else stock < fleet.ample):
        most_backorders = fleet.systems if whole else fleet.ample[part] - stock[part]
        sums = np.cumsum(ways)
        ways = stock[part] * ways + sums
        if most_backorders < fleet.systems:
            ways[most_backorders + 1 :] -= sums[: -most_backorders - 1]
        log_scale += math.log10(ways[-1])
        ways /= ways[-1]
        if log_scale > log_most:
            break
    return log_scale + math.log10(ways[-1])


def _refusal(fleet: Fleet, stock: Stock, cause: str) -> TooLargeError:
    whole = _format_count(log_states(fleet, stock, whole=True))
    kept = _format_count(log_states(fleet, stock))
    aside = "" if kept == whole else f" ({kept} without the negligible ones)"
    return TooLargeError(
        f"the Markov chain of this stock has {whole} states{aside}, {cause}; use aggregation"
    )


def _format_count(log: float) -> str:
    return f"{round(10**log):,}" if log < 12 else f"about {10 ** (log % 1):.1f}e{math.floor(log)}"


# The states and their transitions


class Moves(NamedTuple):
    """Transitions between numbered states."""

    sources: Counts
    targets: Counts
    rates: Floats


class Chain:
    """The states in lexicographic order, in which a failure moves forwards and all else backwards.

    A part with ample stock needs no count of its orders, and no count goes beyond the ample level.
    """

    def __init__(self, fleet: Fleet, stock: Stock) -> None:
        checkpoint()
        self.fleet = fleet
        self.stock = stock
        short = np.flatnonzero(stock < fleet.ample)
        self.parts = short[np.argsort(fleet.resupply_rates[short], kind="stable")]
        """The parts that can run out, the slowest to arrive first."""

        # Each part in turn splits every state so far by its own number of orders.
        counts: list[Counts] = []
        not_waiting = np.array([fleet.systems])
        for part in self.parts:
            checkpoint()
            parents, orders = branch(np.minimum(stock[part] + not_waiting, fleet.ample[part]) + 1)
            counts = [*(earlier[parents] for earlier in counts), orders]
            not_waiting = not_waiting[parents] - np.maximum(orders - stock[part], 0)
        parents, exchanging = branch(not_waiting + 1)

        self.size = len(parents)
        self.orders = [orders[parents] for orders in counts]
        """For each of those parts, its orders outstanding in each state."""
        self.exchanging = exchanging
        """The systems that have their spare, and are in exchange or queuing for it."""
        self.running = not_waiting[parents] - exchanging
        self.moves = self._moves()

    @property
    def grounded(self) -> Counts:
        return self.fleet.systems - self.running

    def _moves(self) -> Moves:
        fleet = self.fleet
        events = []

        def add(sources: Mask, targets: Mask, rates: Floats) -> None:
            # Each kind of event keeps the order of the states, so its k-th source goes to its k-th target.
            checkpoint()
            events.append((np.flatnonzero(sources), np.flatnonzero(targets), rates[sources]))

        some_running = self.running > 0
        some_exchanging = self.exchanging > 0
        # An exchange ends.
        add(some_exchanging, some_running, np.minimum(self.exchanging, fleet.repairers) * fleet.exchange_rate)
        # A part with ample stock fails.
        if ample_failure_rate := fleet.failure_rates[self.stock >= fleet.ample].sum():
            add(some_running, some_exchanging, self.running * ample_failure_rate)
        # Another part fails, or arrives.
        for part, orders in zip(self.parts, self.orders, strict=True):
            on_order = orders > 0
            can_order = orders < fleet.ample[part]
            after_failure = on_order & (some_exchanging | (orders > self.stock[part]))
            after_delivery = can_order & (some_exchanging | (orders < self.stock[part]))
            add(some_running & can_order, after_failure, self.running * fleet.failure_rates[part])
            add(on_order, after_delivery, fleet.pace(orders) * fleet.resupply_rates[part])
        return Moves(*map(np.concatenate, zip(*events, strict=True)))


# Block elimination


def eliminate(moves: Moves, levels: Counts) -> Floats:
    """The stationary distribution of a chain that moves only between neighbouring levels.

    Each level is folded into the one below it, the lowest is solved, and the levels are unfolded. Diagonals
    are rebuilt from the other rates, so nothing cancels (Grassmann, Taksar and Heyman).
    """
    blocks = _Blocks(moves, levels)
    is_stiff = moves.rates.max() > STIFF * moves.rates.min()
    sojourn_times = _sojourn_times_by_halves if is_stiff else _sojourn_times
    top = len(blocks.sizes) - 1
    within = blocks[top, top]
    lifts = []  # Each turns the probabilities of one level into those of the level above.
    for level in range(top, 0, -1):
        checkpoint()
        down = blocks[level, level - 1]
        lift = blocks[level - 1, level] @ sojourn_times(within, down.sum(axis=1))
        within = blocks[level - 1, level - 1] + lift @ down
        lifts.append(lift)

    # A level's mass is kept apart from its shares, as a logarithm, so that neither overflows.
    shares = [_dense_stationary(within)]
    log_masses = [0.0]
    for lift in reversed(lifts):
        share = shares[-1] @ lift
        mass = max(share.sum(), TINY)
        shares.append(share / mass)
        log_masses.append(log_masses[-1] + np.log(mass))
    masses = np.exp(np.array(log_masses) - max(log_masses))
    by_level = np.concatenate(shares) * np.repeat(masses / masses.sum(), blocks.sizes)
    return by_level[blocks.ranks]


def _elimination_work(levels: Counts) -> float:
    """A number in proportion to the time that `eliminate` takes."""
    return float(np.sum(np.bincount(levels) ** 3.0 + LEVEL_OVERHEAD))


class _Blocks:
    """``blocks[a, b]`` is the dense matrix of rates from level a to level b."""

    def __init__(self, moves: Moves, levels: Counts) -> None:
        self.sizes = np.bincount(levels)
        self.ranks = np.empty_like(levels)
        """The place of each state when the states are sorted by level."""
        self.ranks[np.argsort(levels, kind="stable")] = np.arange(len(levels))
        places = self.ranks - (np.cumsum(self.sizes) - self.sizes)[levels]
        checkpoint()
        # As b is within one of a, 2a + b numbers the blocks.
        keys = 2 * levels[moves.sources] + levels[moves.targets]
        order = np.argsort(keys, kind="stable")
        checkpoint()
        self._starts = np.searchsorted(keys[order], np.arange(3 * len(self.sizes)))
        cells = places[moves.sources] * self.sizes[levels[moves.targets]] + places[moves.targets]
        self._cells = cells[order]
        self._rates = moves.rates[order]

    def __getitem__(self, levels: tuple[int, int]) -> Floats:
        source, target = levels
        key = 2 * source + target
        span = slice(self._starts[key], self._starts[key + 1])
        rows = self.sizes[source]
        columns = self.sizes[target]
        cells = np.bincount(self._cells[span], self._rates[span], rows * columns)
        return cells.astype(float, copy=False).reshape(rows, columns)


def _sojourn_times(rates: Floats, exits: Floats) -> Floats:
    """The mean time spent in each state of a level before an exit, from each start."""
    matrix = -rates
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, exits - matrix.sum(axis=1))
    return np.maximum(np.linalg.inv(matrix.T).T, 0)


def _sojourn_times_by_halves(rates: Floats, exits: Floats) -> Floats:
    """The same by inversion in two blocks, a and b, with no subtraction at all."""
    if len(exits) == 1:
        return 1 / exits[:, None]
    checkpoint()
    a = slice(len(exits) // 2)
    b = slice(len(exits) // 2, None)
    within_a = _sojourn_times_by_halves(rates[a, a], exits[a] + rates[a, b].sum(axis=1))
    across = within_a @ rates[a, b]
    back = rates[b, a] @ within_a
    times = np.empty_like(rates)
    times[b, b] = _sojourn_times_by_halves(rates[b, b] + rates[b, a] @ across, exits[b] + back @ exits[a])
    times[a, b] = across @ times[b, b]
    times[b, a] = times[b, b] @ back
    times[a, a] = within_a + across @ times[b, a]
    return times


def _dense_stationary(rates: Floats) -> Floats:
    """The stationary distribution of a small dense chain, whose rates it overwrites."""
    for state in range(len(rates) - 1, 0, -1):
        checkpoint()
        rates[:state, state] /= rates[state, :state].sum()
        rates[:state, :state] += np.outer(rates[:state, state], rates[state, :state])
    shares = np.ones(len(rates))
    for state in range(1, len(rates)):
        shares[state] = shares[:state] @ rates[:state, state]
        shares[: state + 1] /= shares[: state + 1].sum()
    return shares


# Gauss-Seidel sweeps

Step = Callable[[Floats], Floats]
"""Turns an estimate of the states' probabilities into a better one."""


def iterate(chain: Chain) -> Floats | None:
    """The stationary distribution of a chain too wide to eliminate, or None if it does not converge.

    A sweep settles neighbouring states quickly and distant ones slowly. But each part's orders rise and fall
    one at a time, as does the number of grounded systems. So each of these margins is a birth-death chain
    that can be put right at once. Anderson's acceleration speeds up what remains.
    """
    slowest = chain.fleet.resupply_rates[chain.parts].min(initial=chain.fleet.exchange_rate)
    if chain.moves.rates.max() > MOST_SPREAD * slowest:
        return None
    sweep = _sweep_step(chain)
    rebalances = [_rebalance_step(chain.moves, counts) for counts in (*chain.orders, chain.grounded)]

    def one_round(shares: Floats) -> Floats:
        checkpoint()
        for rebalance in rebalances:
            shares = rebalance(shares)
        shares = sweep(shares)
        return np.maximum(shares / shares.sum(), LEAST_SHARE)

    shares = np.full(chain.size, 1 / chain.size)
    for _ in range(PLAIN_ROUNDS):
        shares = one_round(shares)
    return _accelerated_fixed_point(one_round, shares)


def _sweep_step(chain: Chain) -> Step:
    """A symmetric sweep: forwards through the failures, then back through deliveries and exchanges."""
    # These are slow to import, and most chains never need them.
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import SuperLU, splu

    sources, targets, rates = chain.moves
    outflow = diags_array(np.bincount(sources, rates))

    def triangle(chosen: Mask) -> tuple[csc_array, SuperLU]:
        checkpoint()
        flows = csc_array((rates[chosen], (targets[chosen], sources[chosen])), (chain.size, chain.size))
        balance = csc_array(outflow - flows)
        checkpoint()
        # A triangular matrix is its own factor, so SuperLU serves only as a quick substitution.
        return flows, splu(balance, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)

    failures, forwards = triangle(targets > sources)
    recoveries, backwards = triangle(targets < sources)
    return lambda shares: backwards.solve(failures @ forwards.solve(recoveries @ shares))


def _rebalance_step(moves: Moves, counts: Counts) -> Step:
    """Rescales the states so that as much probability flows from each count to the next as back."""
    checkpoint()
    changes = counts[moves.targets] - counts[moves.sources]
    rising = np.bincount(moves.sources, moves.rates * (changes == 1))
    falling = np.bincount(moves.sources, moves.rates * (changes == -1))

    def rebalance(shares: Floats) -> Floats:
        up = np.bincount(counts, shares * rising)[:-1]
        down = np.bincount(counts, shares * falling)[1:]
        log_factors = np.r_[0, np.cumsum(np.log(up) - np.log(down))]
        log_factors -= np.logaddexp.reduce(log_factors + np.log(np.bincount(counts, shares)))
        return np.maximum(shares * np.exp(log_factors)[counts], LEAST_SHARE)

    return rebalance


def _accelerated_fixed_point(one_round: Step, shares: Floats) -> Floats | None:
    """Anderson's acceleration: each round starts from the mix of the last few that would change least."""
    images, changes = np.zeros((2, MEMORY, len(shares)))
    products = np.zeros((MEMORY, MEMORY))
    for done in range(MOST_ROUNDS):
        slot = done % MEMORY
        used = min(done + 1, MEMORY)
        images[slot] = one_round(shares)
        changes[slot] = images[slot] - shares
        if np.abs(changes[slot]).sum() < TOLERANCE:
            return images[slot].copy()
        products[slot] = products[:, slot] = changes @ changes[slot]
        norms = np.sqrt(products.diagonal()[:used])
        cosines = products[:used, :used] / np.outer(norms, norms) + RIDGE * np.eye(used)
        weights = np.linalg.solve(cosines, 1 / norms) / norms
        mixed = weights / weights.sum() @ images[:used]
        shares = np.maximum(mixed, images[slot] / 10)  # An extrapolated probability may be negative.
    return None
