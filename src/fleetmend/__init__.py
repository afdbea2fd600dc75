"""Fleet-maintenance decisions as formal optimization models.

The names in ``__all__`` are the public API. Each is imported on first use, so that a command
pays only for the libraries it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fleetmend.answers.fit import Fit
    from fleetmend.answers.results import Frontier, Result, Simulation
    from fleetmend.contract.instance import Contract
    from fleetmend.core.instance import Instance
    from fleetmend.core.problem import Evaluation, Method, Problem, Solution
    from fleetmend.core.registry import register_method, register_problem
    from fleetmend.core.run import Run
    from fleetmend.errors import InputError
    from fleetmend.fields import Record, Table
    from fleetmend.harness.benchmark import Benchmark
    from fleetmend.harness.cases.suites import generate
    from fleetmend.harness.running import bench
    from fleetmend.overhaul.instance import Overhaul
    from fleetmend.repair_plan.instance import RepairPlan
    from fleetmend.repair_rate.instance import RepairRate
    from fleetmend.solvers.mathprog.optimize import optimize
    from fleetmend.spares.instance import Spares
    from fleetmend.verbs.examples import examples
    from fleetmend.verbs.fitting import fit
    from fleetmend.verbs.loading import load
    from fleetmend.verbs.models import export, formulate
    from fleetmend.verbs.solving import evaluate, frontier, simulate, solve

__version__ = "0.1.0"

__all__ = [
    "Benchmark",
    "Contract",
    "Evaluation",
    "Fit",
    "Frontier",
    "InputError",
    "Instance",
    "Method",
    "Overhaul",
    "Problem",
    "Record",
    "RepairPlan",
    "RepairRate",
    "Result",
    "Run",
    "Simulation",
    "Solution",
    "Spares",
    "Table",
    "bench",
    "evaluate",
    "examples",
    "export",
    "fit",
    "formulate",
    "frontier",
    "generate",
    "load",
    "optimize",
    "register_method",
    "register_problem",
    "simulate",
    "solve",
]

_HOMES = {
    "contract.instance": ("Contract",),
    "answers.results": ("Frontier", "Result", "Simulation"),
    "errors": ("InputError",),
    "verbs.examples": ("examples",),
    "fields": ("Record", "Table"),
    "core.instance": ("Instance",),
    "verbs.loading": ("load",),
    "verbs.models": ("export", "formulate"),
    "core.problem": ("Evaluation", "Method", "Problem", "Solution"),
    "core.registry": ("register_method", "register_problem"),
    "core.run": ("Run",),
    "verbs.solving": ("evaluate", "frontier", "simulate", "solve"),
    "answers.fit": ("Fit",),
    "verbs.fitting": ("fit",),
    "harness.benchmark": ("Benchmark",),
    "harness.running": ("bench",),
    "harness.cases.suites": ("generate",),
    "overhaul.instance": ("Overhaul",),
    "repair_plan.instance": ("RepairPlan",),
    "repair_rate.instance": ("RepairRate",),
    "solvers.mathprog.optimize": ("optimize",),
    "spares.instance": ("Spares",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"fleetmend.{module}"), name)
    raise AttributeError(f"module 'fleetmend' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
