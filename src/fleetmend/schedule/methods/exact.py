"""The method ``exact``: the decomposition and annealing in turns, then a solver on the arcs that are left."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import fleetmend
from fleetmend import Run, Solution
from fleetmend.schedule.costs import arc_count, lone_obstacle
from fleetmend.schedule.due import due_plan
from fleetmend.schedule.evaluate import decision_of, read_plan
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.methods.annealing import anneal, mild
from fleetmend.schedule.methods.columns import FINE_SHARING, FIRST_SHARING, NARROW, Decomposition, Kind
from fleetmend.schedule.methods.heuristics import LIFTING_SHARE, limit_costs
from fleetmend.schedule.methods.network import Best, network_of
from fleetmend.schedule.methods.reduction import Reduction
from fleetmend.schedule.shop import VISITS_ROW
from fleetmend.toolkit import Expired, Mask, at_most, lazy_modules, one_thread

# Pyomo is slow to import, and many proofs need no solver.
(conflict,) = lazy_modules(__package__, "conflict")
(formulation,) = lazy_modules("fleetmend.schedule", "formulation")

FIRST_WIDTH = 24
FIRST_MOVES = 500
GROWTH = 4
"""The width of each system's search, and the annealing's moves for each system, grow by this in each turn."""
FEWEST_SYSTEMS = 10
"""A smaller fleet gets as many moves as this one."""
TOLERANCES = (3e-4, 1e-5, 1e-7)
"""Of column generation, in the first turns."""
STEP_SHARE = 0.5
"""The most of the time left that a step may take, if others follow it in its turn."""
QUICK_SECONDS = 0.2
"""For finding a collision in the first periods, and for the first prices of a small instance."""
OWN_SECONDS = 0.6
ARCS_IN_A_SECOND = 10_000
"""A solver is taken to need the square of its arcs in these units. It takes over once another turn would end
later than that plus the seconds before."""
WORTH_REDUCING = 0.5
"""If a greater share of the arcs is left, the solver gets just what ``milp`` gives it. Any change to a model
or its start is as likely to lengthen a solver's search as to shorten it, unless it is a large one."""
MOST_ARCS = 1_000_000
LAST_TURN = 7
"""After this turn, a solver takes over from any number of arcs up to that."""


class Search:
    def __init__(self, instance: Schedule, run: Run) -> None:
        self.instance = instance
        self.run = run
        self.started = run.elapsed()
        self.best = Best(network_of(instance), run)
        self.master = Decomposition(self.best)
        self.unlimited: Mask | None = None
        """The cheapest known plan in a shop without limits."""
        self.verdict = Solution(None)
        """What a solver proved, and said."""

    def solve(self) -> None:
        best = self.best
        master = self.master
        best.offer(due_plan(self.instance))
        master.first_bound()
        if best.bound == math.inf or (best.done is None and conflict.overloaded_horizon(self.instance)):
            self.verdict = conflict.explain(self.instance, self.run)
            return
        self._seek_any_plan(QUICK_SECONDS)
        if best.bound == math.inf:
            return
        master.search(NARROW, FIRST_SHARING)
        self.unlimited = master.plan(rounded=False)
        turn = 0
        while not self.is_over:
            limits_bind = master.center.any() or not best.offer(master.plan(rounded=False))
            if limits_bind:
                self._price(turn)
            self._widen(0)
            if limits_bind:
                self._anneal(turn)
            if turn:
                self._widen(turn)
            if self.is_over or self._hand_over(turn):
                return
            if turn:
                self._seek_any_plan(self.run.elapsed() - self.started)
            turn += 1

    @property
    def is_over(self) -> bool:
        return self.best.is_proved or self.run.expired()

    def solution(self) -> Solution:
        best = self.best
        decision = None if best.done is None else decision_of(self.instance, best.done)
        proved = best.is_proved or self.verdict.proved
        bound = best.cost if best.is_proved else min(best.bound, best.cost)
        return replace(self.verdict, decision=decision, proved=proved, bound=bound)

    def _seek_any_plan(self, seconds: float) -> None:
        """If no plan is known, ask a solver for one, or for the proof and the cause that there is none."""
        if self.best.done is not None:
            return
        found = None
        with at_most(seconds, self.run):
            found = conflict.any_plan(self.instance, self.run)
        if isinstance(found, dict):
            self.best.offer(read_plan(self.instance, found))
        elif found:
            self.best.tighten(math.inf)
            self.verdict = found.explained(self.run)

    def _price(self, turn: int) -> None:
        seconds = (QUICK_SECONDS + arc_count(self.instance) / ARCS_IN_A_SECOND / GROWTH) * GROWTH**turn
        with at_most(min(seconds, STEP_SHARE * self.run.remaining()), self.run):
            self.master.generate(TOLERANCES[min(turn, len(TOLERANCES) - 1)])
        if self.master.duals is not self.master.center:
            self.master.reprice(self.master.center)

    def _anneal(self, turn: int) -> None:
        """From the rounded program. The further the best plan is from the estimate, the hotter it starts."""
        best = self.best
        start = self.master.plan(rounded=True)
        best.offer(start)
        visits = best.network.shop.visits(start)
        heat = mild(best, (best.cost - self.master.estimate) / max(visits.sum(), 1) if turn else 0.0)
        share = STEP_SHARE if best.done is not None else (1 + STEP_SHARE) / 2
        with at_most(share * self.run.remaining(), self.run):
            anneal(
                best,
                start,
                self.master.center,
                FIRST_MOVES * GROWTH**turn * max(len(visits), FEWEST_SYSTEMS),
                heat,
                turn,
            )

    def _widen(self, turn: int) -> None:
        """Search again at the best prices. The first turn's search is quick, and tunes the shares too."""
        if self.is_over:
            return
        with at_most(self.run.remaining() * (1 if turn else STEP_SHARE), self.run):
            self.master.search(FIRST_WIDTH * GROWTH**turn, None if turn else FINE_SHARING)
        plan = self.master.plan(rounded=False)
        self.best.offer(plan)
        if not self.master.duals.any():
            self.unlimited = plan

    def _hand_over(self, turn: int) -> bool:
        """Give a solver what is left, if its time has come. Say whether that ends the search."""
        best = self.best
        patience = GROWTH * (self.run.elapsed() - self.started) - OWN_SECONDS
        most = ARCS_IN_A_SECOND * min(math.sqrt(max(patience, 0)), self.run.remaining())
        most = MOST_ARCS if turn >= LAST_TURN else min(most, MOST_ARCS)
        count = arc_count(self.instance)
        arcs = None
        if best.done is not None and math.isfinite(self.master.bound):
            reduction = Reduction(self.master, FIRST_WIDTH * GROWTH ** (turn + 1))
            by_visits_alone = best.network.shop.limited.tolist() == [VISITS_ROW]
            if by_visits_alone and (plans := reduction.plans(most)):
                self._choose_plans(plans)
                return True
            arcs = reduction.arcs(self.instance, min(most, WORTH_REDUCING * count))
        if arcs or count <= most:
            self._solve_intervals(arcs)
            return True
        if turn >= LAST_TURN:
            self.verdict = Solution(None, warnings=[f"a proof needs more than {MOST_ARCS:,} arcs"])
        return turn >= LAST_TURN

    def _choose_plans(self, plans: dict[Kind, list[Mask]]) -> None:
        offers = {
            (row, place): (kind.network.cost(done), np.flatnonzero(kind.network.shop.visits(done)).tolist())
            for row, kind in enumerate(plans)
            for place, done in enumerate(plans[kind])
        }
        model = formulation.build_choice(self.instance, [len(kind.systems) for kind in plans], offers)
        outcome = fleetmend.optimize(model, self.run)
        if outcome.found:
            done = np.zeros((len(self.instance.requirements), self.instance.periods), dtype=bool)
            for row, (kind, own) in enumerate(plans.items()):
                counts = [round(model.take[row, place].value) for place in range(len(own))]
                for system, place in zip(kind.systems, np.repeat(range(len(own)), counts), strict=True):
                    done[self.best.network.shop.tasks_of(system)] = own[place]
            self.best.offer(done)
        self._accept(outcome)

    def _solve_intervals(self, arcs: dict[tuple[str, str, int, int], float] | None) -> None:
        best = self.best
        model = formulation.build_intervals(self.instance, arcs)
        if arcs and best.done is not None:
            formulation.load(self.instance, model, decision_of(self.instance, best.done))
        outcome = fleetmend.optimize(model, self.run, warm_start=bool(arcs))
        if outcome.found:
            best.offer(read_plan(self.instance, formulation.read(self.instance, model)))
        self._accept(outcome)

    def _accept(self, outcome: Any) -> None:
        """The solver's bound, and its proof unless a known plan refutes that."""
        best = self.best
        if outcome.bound is not None:
            best.tighten(min(outcome.bound, best.cost))
        is_proved = outcome.proved and outcome.found == (best.done is not None)
        self.verdict = Solution(None, is_proved, warnings=outcome.warnings)
        if is_proved and best.done is None:
            self.verdict = conflict.explain(self.instance, self.run)


@one_thread()
def search(instance: Schedule, run: Run) -> Search:
    """The search, once it has ended or time is up."""
    found = Search(instance, run)
    if cause := lone_obstacle(instance):
        found.verdict = Solution(None, proved=True, warnings=[cause])
    else:
        with suppress(Expired):
            found.solve()
    return found


def solve_exact(instance: Schedule, run: Run) -> Solution:
    run.reserve(LIFTING_SHARE * (run.time_limit or 0))
    found = search(instance, run)
    if found.best.done is None or found.unlimited is None:
        return found.solution()
    savings = limit_costs(instance, found.best, found.unlimited, found.master.center)
    return replace(found.solution(), measures=savings)
