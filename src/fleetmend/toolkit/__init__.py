"""What the built-in problems are made of, for problems of your own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fleetmend.core.arrays import Floats, Indices, Mask, spread
from fleetmend.core.edits import Edits
from fleetmend.core.encoding import Encoding
from fleetmend.core.formatting import (
    counted,
    duration,
    labelled,
    money,
    number,
    percent,
    probability,
    roughly,
    shortened,
    time_unit,
    time_units,
)
from fleetmend.core.instance import CommonKeys, current_origin, derived, prefix
from fleetmend.core.lazy import lazy_imports, lazy_modules
from fleetmend.core.options import GA_OPTIONS, GAP, MAX_EVALUATIONS, PLAIN, SOLVER, Option
from fleetmend.core.problem import Curve, Decision, DecisionTable, Estimate, Limit, Method, Sample, SuiteCase
from fleetmend.core.registry import unless_encoded
from fleetmend.core.result import ResultData
from fleetmend.core.run import Expired, at_most, checkpoint
from fleetmend.core.threads import one_thread
from fleetmend.core.validation import PlacedError, require_size, require_unique, validate, validate_decision
from fleetmend.core.view import Axis, Chart, Section, View, charts_of
from fleetmend.diagrams.blocks import Block, check_blocks
from fleetmend.errors import DecisionError, format_list as some, nearest, unknown
from fleetmend.fields import (
    Count,
    FrozenDict,
    Label,
    Map,
    Name,
    NonNegative,
    Number,
    OpenProbability,
    Positive,
    PositiveCount,
    Probability,
    RecordLike,
    TableLike,
)
from fleetmend.files.options import LEAD_TIME, PART_NAME, SYSTEM_NAME, UNIT_PRICE, Column, Measure
from fleetmend.files.reader import columns_of
from fleetmend.files.units import unit_ratio
from fleetmend.findings import Doubt, Note

with lazy_imports():
    from fleetmend.solvers import genetic

GA = Method("ga", genetic.solve_encoded, seeded=True, unfit=unless_encoded, options=GA_OPTIONS)
"""The textbook genetic algorithm, as a method of any problem that has ``encode``."""

# SciPy, Numba and pymoo are slow to import, so what needs them is imported on first use.
_LATE = {
    "compiled": "core.compiled",
    "unreliability": "diagrams.unreliability",
    "LogFile": "failures.logs.vocabulary",
    "read_fleet": "failures.logs.reader",
    "renewal_function": "failures.kijima",
    "ratio_estimate": "core.intervals",
    "share_estimate": "core.intervals",
    "no_good_cut": "solvers.mathprog.cutting_planes",
    "Search": "solvers.genetic",
    "evolve": "solvers.genetic",
    "evolve_front": "solvers.genetic",
    "search_of": "solvers.genetic",
    "textbook": "solvers.genetic",
}

if TYPE_CHECKING:
    from fleetmend.core.compiled import compiled
    from fleetmend.core.intervals import ratio_estimate, share_estimate
    from fleetmend.diagrams.unreliability import unreliability
    from fleetmend.failures.kijima import renewal_function
    from fleetmend.failures.logs.reader import read_fleet
    from fleetmend.failures.logs.vocabulary import LogFile
    from fleetmend.solvers.genetic import Search, evolve, evolve_front, search_of, textbook
    from fleetmend.solvers.mathprog.cutting_planes import no_good_cut
else:

    def __getattr__(name: str) -> Any:
        if name not in _LATE:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"fleetmend.{_LATE[name]}"), name)


def __dir__() -> list[str]:
    return __all__


# fmt: off
__all__ = [  # noqa: RUF022
    # The types of keys, and the units of a table's columns
    "Count", "Label", "Map", "Measure", "Name", "NonNegative", "Number", "OpenProbability", "Positive",
    "PositiveCount", "Probability", "LEAD_TIME", "PART_NAME", "UNIT_PRICE", "Column", "FrozenDict",
    "SYSTEM_NAME", "columns_of", "unit_ratio",
    # Annotations of constructors, and arrays
    "CommonKeys", "RecordLike", "TableLike", "Floats", "Indices", "Mask", "spread",
    # Complaints about input
    "Doubt", "Note", "PlacedError", "current_origin", "nearest", "prefix", "require_unique", "some",
    "unknown", "validate", "DecisionError", "require_size", "validate_decision",
    # Block diagrams
    "Block", "check_blocks", "unreliability",
    # Failure logs and lives
    "LogFile", "read_fleet", "renewal_function",
    # Work that is kept, stopped in time, or imported late
    "Expired", "at_most", "checkpoint", "compiled", "derived", "lazy_modules", "one_thread",
    # Words, tables and charts
    "Chart", "ResultData", "Section", "View", "charts_of", "counted", "duration", "labelled", "money",
    "number", "percent", "probability", "roughly", "shortened", "time_unit", "time_units",
    # The cuts of a formulation
    "Edits", "no_good_cut",
    # Saved decisions
    "Decision", "DecisionTable",
    # Frontiers
    "Axis", "Curve", "Limit",
    # Simulation
    "Estimate", "Sample", "ratio_estimate", "share_estimate",
    # The options of methods, and benchmark suites
    "Option", "GAP", "GA_OPTIONS", "MAX_EVALUATIONS", "PLAIN", "SOLVER", "SuiteCase",
    # Genetic algorithms
    "GA", "Encoding", "Search", "evolve", "evolve_front", "search_of", "textbook",
]
# fmt: on
