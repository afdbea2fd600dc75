"""From a pooled plan to crews' jobs: subset sums first, then a generalised assignment problem."""

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.run import Run
from fleetmend.fleet_plan.fleet.arrays import NO_CREW, Fleet, Plan
from fleetmend.fleet_plan.fleet.packing import pack
from fleetmend.fleet_plan.methods.incumbent import Incumbent
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.toolkit import Indices, at_most

SHUFFLES = 8
MOST_VARIABLES = 3000
NODES, SECONDS = 200, 2.0


def staff(best: Incumbent, options: Indices, loss: float, thorough: bool = True) -> bool:
    """Offer packings of these actions until one is as good as their pooled ``loss``. Says if one is."""
    rng = np.random.default_rng(0)
    if thorough:
        best.unpacked = options

    def reached() -> bool:
        return best.done or best.loss <= loss + 1e-7 * abs(loss)

    for attempt in range(1 + SHUFFLES if thorough else 2):
        best.offer(pack(best.fleet, options, rng if attempt else None))
        if reached() or best.run.expired():
            return reached()
    if thorough and len(best.fleet.crews):
        with at_most(SECONDS, best.run):
            best.offer(_assigned(best.fleet, options, best.run))
    return reached()


def _assigned(fleet: Fleet, options: Indices, run: Run) -> Plan | None:
    """Jobs of equal hours and trade are counted together, which spares the solver their symmetry."""
    chosen, kinds = options.ravel(), dict[tuple[float, int], list[int]]()
    for part in np.flatnonzero(fleet.is_job[chosen]).tolist():
        kinds.setdefault((fleet.hours[chosen[part]], fleet.trade[chosen[part]]), []).append(part)
    if not 0 < len(kinds) * len(fleet.crews) <= MOST_VARIABLES:
        return None
    hours, jobs = [length for length, _ in kinds], list(kinds.values())
    pairs = [(kind, crew) for kind, parts in enumerate(jobs) for crew in fleet.crews_for(chosen[parts[0]])]
    model = pyo.ConcreteModel()
    model.count = pyo.Var(pairs, domain=pyo.NonNegativeIntegers)
    work = {
        crew: sum(hours[k] * model.count[k, c] for k, c in pairs if c == crew)
        for crew in {c for _, c in pairs}
    }
    model.done = pyo.Constraint(
        range(len(jobs)), rule=lambda m, kind: sum(m.count[kind, :]) == len(jobs[kind])
    )
    model.fits = pyo.Constraint(list(work), rule=lambda _, crew: work[crew] <= fleet.crews.capacity[crew])
    model.wages = pyo.Objective(expr=sum(fleet.crews.rate[crew] * load for crew, load in work.items()))
    if not optimize(model, run, highs={"mip_max_nodes": NODES}).found:
        return None
    crews = np.full(len(chosen), NO_CREW)
    for kind, crew in pairs:
        for _ in range(round(model.count[kind, crew].value)):
            crews[jobs[kind].pop()] = crew
    return Plan(options, crews.reshape(options.shape))
