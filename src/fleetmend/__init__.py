"""Fleet-maintenance decisions as formal optimization models.

The names in ``__all__`` are the public API. Each is imported on first use, so that a command
pays only for the libraries it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fleetmend.contract.instance import Contract
    from fleetmend.core.answers import Frontier, Result, Simulation
    from fleetmend.core.errors import InputError
    from fleetmend.core.examples import examples
    from fleetmend.core.fields import Record, Table
    from fleetmend.core.instance import Instance
    from fleetmend.core.loading import load
    from fleetmend.core.models import export, formulate
    from fleetmend.core.problem import Evaluation, Method, Problem, Solution
    from fleetmend.core.registry import register_method, register_problem
    from fleetmend.core.run import Run
    from fleetmend.core.verbs import evaluate, frontier, simulate, solve
    from fleetmend.failures.answer import Fit
    from fleetmend.failures.fitting import fit
    from fleetmend.harness.benchmark import Benchmark
    from fleetmend.harness.running import bench
    from fleetmend.harness.suites import generate
    from fleetmend.overhaul.instance import Overhaul
    from fleetmend.repair_plan.instance import RepairPlan
    from fleetmend.repair_rate.instance import RepairRate
    from fleetmend.solvers.mathprog import optimize
    from fleetmend.spares.instance import Spares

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
    "core.answers": ("Frontier", "Result", "Simulation"),
    "core.errors": ("InputError",),
    "core.examples": ("examples",),
    "core.fields": ("Record", "Table"),
    "core.instance": ("Instance",),
    "core.loading": ("load",),
    "core.models": ("export", "formulate"),
    "core.problem": ("Evaluation", "Method", "Problem", "Solution"),
    "core.registry": ("register_method", "register_problem"),
    "core.run": ("Run",),
    "core.verbs": ("evaluate", "frontier", "simulate", "solve"),
    "failures.answer": ("Fit",),
    "failures.fitting": ("fit",),
    "harness.benchmark": ("Benchmark",),
    "harness.running": ("bench",),
    "harness.suites": ("generate",),
    "overhaul.instance": ("Overhaul",),
    "repair_plan.instance": ("RepairPlan",),
    "repair_rate.instance": ("RepairRate",),
    "solvers.mathprog": ("optimize",),
    "spares.instance": ("Spares",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"fleetmend.{module}"), name)
    raise AttributeError(f"module 'fleetmend' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
