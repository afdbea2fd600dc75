"""The method ``exact``: the decomposition's bound and annealing in turns, and a solver on the arcs that are left."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

import fleetmend
from fleetmend import Run, Solution
from fleetmend.schedule.costs import arc_matrix, lone_obstacle
from fleetmend.schedule.due import due_plan
from fleetmend.schedule.evaluate import decision_of, read_plan
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.methods import paths
from fleetmend.schedule.methods.annealing import anneal, mild
from fleetmend.schedule.methods.columns import FINE_SHARING, FIRST_SHARING, NARROW, Decomposition, Kind
from fleetmend.schedule.methods.heuristics import LIFTING_SHARE, limit_costs
from fleetmend.schedule.methods.network import CLOSED, Best, network_of
from fleetmend.toolkit import Expired, Floats, Indices, Mask, at_most, checkpoint, lazy_modules, one_thread

# Pyomo is slow to import, and most proofs need no solver.
(conflict,) = lazy_modules(__package__, "conflict")
(formulation,) = lazy_modules("fleetmend.schedule", "formulation")

FIRST_WIDTH = 24
FIRST_MOVES = 500
GROWTH = 4
"""The width of each system's search, and the annealing's moves for each system, grow by this in each turn."""
TOLERANCES = (3e-4, 1e-5, 1e-7)
"""Of column generation, in the first turns."""
PRICING_SHARE = 0.4
"""The most of the time left that column generation, or a turn's searches, may take."""
QUICK_SECONDS = 0.2
"""For finding a collision in the first periods, where ``due`` finds no room."""
SOLVER_AFTER = 0.6
ARCS_IN_A_SECOND = 8000
"""The solver takes over if another turn would pass those seconds plus the square of the arcs left, in these units."""
MOST_ARCS = 1_000_000
LAST_TURN = 8
"""Without a time limit, a search that leaves more arcs than that ends after this turn."""


class Search:
    def __init__(self, instance: Schedule, run: Run) -> None:
        self.instance = instance
        self.run = run
        self.best = Best(network_of(instance), run)
        self.master = Decomposition(self.best)
        self.unlimited: Mask | None = None
        """The cheapest known plan in a shop without limits."""
        self.infeasible: Solution | None = None
        self.warnings: list[str] = []
        self.is_proved_by_solver = False

    def solve(self) -> None:
        best = self.best
        master = self.master
        best.offer(due_plan(self.instance))
        master.first_bound()
        self._settle(QUICK_SECONDS)
        if best.is_proved:
            return
        master.search(NARROW, FIRST_SHARING)
        self.unlimited = master.plan(rounded=False)
        turn = 0
        while not best.is_proved:
            is_free = not master.center.any() and best.offer(master.plan(rounded=False))
            if not is_free:
                self._price(turn)
                self._anneal(turn)
            if not best.is_proved:
                self._widen(turn)
            if turn:
                self._settle(self.run.elapsed())
            if not best.is_proved and self._hand_over(turn):
                return
            turn += 1

    def solution(self) -> Solution:
        best = self.best
        if best.done is None:
            return self.infeasible or Solution(None, best.is_proved, best.bound)
        proved = best.is_proved or self.is_proved_by_solver
        return Solution(
            decision_of(self.instance, best.done), proved, min(best.bound, best.cost), warnings=self.warnings
        )

    def _settle(self, seconds: float) -> None:
        """If no plan is known, ask a solver for any, or for the proof that there is none."""
        if self.best.done is not None:
            return
        found = None
        with at_most(math.inf if self.best.is_proved else seconds, self.run):
            found = conflict.any_plan(self.instance, self.run)
        if isinstance(found, dict):
            self.best.offer(read_plan(self.instance, found))
        elif found:
            self.best.tighten(math.inf)
            self.infeasible = found.explained(self.run)

    def _price(self, turn: int) -> None:
        with at_most(PRICING_SHARE * self.run.remaining(), self.run):
            self.master.generate(TOLERANCES[min(turn, len(TOLERANCES) - 1)])
        if self.master.duals is not self.master.center:
            self.master.reprice(self.master.center)

    def _anneal(self, turn: int) -> None:
        """From the rounded program. The further the best plan is from the estimate, the hotter it starts."""
        best = self.best
        start = self.master.plan(rounded=True)
        best.offer(start)
        visits = best.network.shop.visits(start)
        heat = (best.cost - self.master.estimate) / max(visits.sum(), 1) if turn else 0.0
        anneal(
            best, start, self.master.center, FIRST_MOVES * GROWTH**turn * len(visits), mild(best, heat), turn
        )

    def _widen(self, turn: int) -> None:
        """Search again at the best prices, and more widely."""
        self.width = FIRST_WIDTH * GROWTH**turn
        with at_most(self.run.remaining() * (1 if turn else PRICING_SHARE), self.run):
            self.master.search(self.width, FINE_SHARING)
        self.best.offer(self.master.plan(rounded=False))
        if not self.master.duals.any():
            self.unlimited = self.master.plan(rounded=False)

    def _hand_over(self, turn: int) -> bool:
        """Solve the formulation on the arcs that are left, if its time has come. Say whether the search ends."""
        best = self.best
        run = self.run
        if best.done is None or not math.isfinite(self.master.bound):
            return False
        kept = {kind: self._arcs_left(kind) for kind in self.master.kinds}
        count = sum(len(kind.systems) * len(arcs) for kind, (arcs, _) in kept.items())
        is_last = turn >= LAST_TURN
        if count > MOST_ARCS:
            if is_last and run.remaining() == math.inf:
                self.warnings.append(
                    f"a proof needs a model of {count:,} arcs, and the most is {MOST_ARCS:,}"
                )
                return True
            return False
        patience = SOLVER_AFTER + (count / ARCS_IN_A_SECOND) ** 2
        if not is_last and (GROWTH * run.elapsed() < patience or count > ARCS_IN_A_SECOND * run.remaining()):
            return False

        arcs = {}
        for kind, (places, costs) in kept.items():
            for system in kind.systems:
                tasks = self.instance.requirements[best.network.tasks_of(system)]
                for (task, start, end), cost in zip(places.tolist(), costs.tolist(), strict=True):
                    arcs[tasks[task].system, tasks[task].task, start, end] = cost
        model = formulation.build_intervals(self.instance, arcs)
        formulation.load(self.instance, model, decision_of(self.instance, best.done))
        outcome = fleetmend.optimize(model, run, warm_start=True)
        self.warnings += outcome.warnings
        if outcome.found:
            best.offer(read_plan(self.instance, formulation.read(self.instance, model)))
        if outcome.bound is not None:
            best.tighten(min(outcome.bound, best.cost))
        self.is_proved_by_solver = outcome.proved and outcome.found
        return True

    def _arcs_left(self, kind: Kind) -> tuple[Indices, Floats]:
        """The task, start and end of each arc that a plan as good as the best may use, and the arc's cost."""
        checkpoint()
        own = kind.network
        slack = (
            self.best.cost - self.master.bound + CLOSED * max(abs(self.best.cost), abs(kind.bound), own.unit)
        )
        cutoff = kind.bound + slack
        prices = kind.prices
        shares = kind.shares.copy()
        if kind.is_solved:
            _, bound, visits = kind.labels(cutoff, slack, GROWTH * self.width, self.run)
            if bound >= cutoff:
                prices = own.within(visits, prices)
                paths.share_visits(
                    *own.paths, prices, kind.visit_costs, shares, kind.mean.copy(), *FINE_SHARING
                )
        total, arrival, onward = paths.both_ways(*own.paths, prices, shares)
        spare = cutoff - arrival[:, -1].sum()
        places = []
        costs = []
        for task, arcs in enumerate(own.arcs):
            matrix = arc_matrix(arcs, own.shop.discount)
            departure = np.r_[0, arrival[task, :-1] + total[task], np.inf]
            is_left = departure[:, None] + matrix + np.r_[np.inf, onward[task]] <= arrival[task, -1] + spare
            places.append(np.insert(np.argwhere(is_left), 0, task, axis=1))
            costs.append(matrix[is_left])
        return np.vstack(places), np.concatenate(costs)


@one_thread()
def search(instance: Schedule, run: Run) -> Search:
    """The search, once it has ended or time is up."""
    found = Search(instance, run)
    if cause := lone_obstacle(instance):
        found.infeasible = Solution(None, proved=True, warnings=[cause])
    else:
        with suppress(Expired):
            found.solve()
    return found


def solve_exact(instance: Schedule, run: Run) -> Solution:
    run.reserve(LIFTING_SHARE * (run.time_limit or 0))
    found = search(instance, run)
    if found.best.done is None or found.unlimited is None:
        return found.solution()
    return replace(
        found.solution(), measures=limit_costs(instance, found.best, found.unlimited, found.master.center)
    )
