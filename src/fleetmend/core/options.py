"""The settings that a method declares, and the check of those that a user gives."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from fleetmend.errors import InputError, unknown

SOLVER_PREFIX = "solver."
LARGEST = 1e300
"""A larger whole number may not fit a float."""


@dataclass(frozen=True)
class Option:
    """One setting of a method: its name, its default, and a sentence on what it does."""

    name: str
    """What ``--option`` takes."""
    default: Any
    """None leaves the choice to the method, and needs a ``kind``."""
    about: str = ""
    """A sentence for ``fleetmend methods``."""
    kind: type | None = None
    """bool, int, float or str. By default, the type of the default."""
    least: float = -math.inf
    """The least number that it takes."""
    most: float = math.inf
    """The greatest."""
    choices: Sequence[str] = ()
    """The only texts that it takes, if there are any."""

    @property
    def accepts(self) -> str:
        """The values that it takes, in words."""
        kind = self.kind or type(self.default)
        if self.choices or kind is bool:
            return " or ".join(self.choices or ("true", "false"))
        if kind not in (int, float):
            return "text" if kind is str else "any value"
        words = ["a whole number" if kind is int else "a number"]
        if math.isfinite(self.least):
            words.append(f"from {self.least:,.12g}")
        if math.isfinite(self.most):
            words.append(f"{'to' if math.isfinite(self.least) else 'up to'} {self.most:,.12g}")
        return " ".join(words)

    def read(self, given: Any) -> Any:
        """The value in the option's own type. Text is read as a command line writes it.

        Args:
            given: The user's value. None gives the default.
        """
        kind = self.kind or type(self.default)
        if given is None:
            return self.default
        value = given if kind is str else literal(given)
        if kind in (int, float):
            number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
            if abs(number) < LARGEST and self.least <= number <= self.most and kind(value) == value:
                return kind(value)
        elif kind not in (bool, str) or (
            isinstance(value, kind) and (not self.choices or value in self.choices)
        ):
            return value
        raise InputError(f"option {self.name}: should be {self.accepts}, not {given!r}")


PLAIN = Option("plain", False, "Run the method alone, with no helping start, repair or finish.")
GAP = Option("gap", 0.0, "Stop once the relative gap to the bound is this small.", least=0, most=1)
MAX_EVALUATIONS = Option("max_evaluations", None, "Stop after evaluating this many decisions.", int, least=1)
SOLVER = Option(f"{SOLVER_PREFIX}KEY", None, "Passed to the solver as its own option KEY.")
"""A method that declares this takes any ``solver.KEY``."""

POPULATION = Option("population", None, "Individuals in a generation.", int, least=2, most=100_000)
GENERATIONS = Option("generations", None, "Stop after this many generations.", int, least=1)
PATIENCE = Option("patience", None, "Stop after this many generations without a better best.", int, least=1)
CROSSOVER = Option("crossover", 0.9, "The chance that two parents are crossed.", least=0, most=1)
MUTATION = Option("mutation", 1.0, "The chance that a child goes through mutation.", least=0, most=1)
GA_OPTIONS = (PLAIN, POPULATION, MAX_EVALUATIONS, GENERATIONS, PATIENCE, CROSSOVER, MUTATION)
"""The options of every genetic algorithm."""


def with_plain(declared: Sequence[Option], given: Any) -> Sequence[Option]:
    """Any method can be asked to run alone: one that declares no helper then only loses the fallback."""
    asked = isinstance(given, Mapping) and PLAIN.name in given
    return (*declared, PLAIN) if asked and all(each.name != PLAIN.name for each in declared) else declared


def settle(method: str, declared: Sequence[Option], given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Every declared option's value, given or default, and then those for the solver."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"options: should be a dictionary, such as {{'plain': True}}, not {given!r}")
    known = {option.name: option for option in declared if option != SOLVER}
    values = {name: option.default for name, option in known.items()}
    for name, value in (given or {}).items():
        if name in known:
            values[name] = known[name].read(value)
        elif str(name).startswith(SOLVER_PREFIX) and name != SOLVER_PREFIX:
            if SOLVER not in declared:
                raise InputError(f"option {name}: the method {method} calls no solver")
            values[name] = literal(value)
            if not isinstance(values[name], str | int | float):
                raise InputError(f"option {name}: should be a number, text, true or false, not {value!r}")
        elif not declared:
            raise InputError(f"unknown option {name!r}; the method {method} takes none")
        else:
            raise InputError(f"{method}: {unknown('option', name, [option.name for option in declared])}")
    return values


def literal(value: Any) -> Any:
    """Text as the truth value or number that it spells, and NumPy's scalars as Python's."""
    if not isinstance(value, str):
        return value.item() if getattr(value, "shape", None) == () else value
    if (word := value.strip().lower()) in ("true", "false"):
        return word == "true"
    for kind in (int, float):
        with suppress(ValueError):
            return kind(value)
    return value
