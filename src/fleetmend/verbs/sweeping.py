"""sweep: solve an instance at each value of one input, or at each pair of values of two."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import islice, product
from typing import Any

from fleetmend.answers.sweep import Sweep
from fleetmend.answers.sweep_grid import format_point
from fleetmend.answers.sweep_terms import SweepTerms, with_places
from fleetmend.core.changes import read_value, split_list
from fleetmend.core.formatting import counted
from fleetmend.core.instance import Instance, prefix
from fleetmend.core.registry import problem_of
from fleetmend.core.result import Status, plain
from fleetmend.core.run import Run
from fleetmend.errors import InputError, format_list
from fleetmend.findings import doubts_first
from fleetmend.verbs.solving import solve

MOST_POINTS = 10_000
MOST_WARNINGS = 10
_OF_RESULT = ("status", "objective", "bound", "method", "decision", "warnings")


def sweep(
    instance: Instance,
    values: Mapping[str, Any] | None = None,
    method: str | None = "auto",
    *,
    time_limit: float | None = None,
    seed: int | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **keys: Any,
) -> Sweep:
    """Solve at each value of one key, or at each pair of values of two.

    A point that is infeasible or invalid is kept as such. Ctrl-C keeps the points so far.

    Args:
        instance: The instance, from `load` or a problem's class.
        values: For a key of `Instance.replace`, its values: a list, or text such as ``"1,2,5"`` or
            ``"FROM:TO:COUNT"``. A key with a single value is the same at every point.
        method: The method for each point.
        time_limit: Seconds for each point.
        seed: The seed for each point.
        solver: An installed Pyomo solver, in place of HiGHS or SCIP.
        options: The method's settings.
        verbose: Whether to write the solver's log to standard error.
        progress: Receives the counts of points done and asked for.
        keys: Further keys with their values, as in ``values``.
    """
    problem = problem_of(instance)
    grid = _grid(values, keys)
    asked = [dict(zip(grid, each, strict=True)) for each in product(*grid.values())]
    settings: dict[str, Any] = {"time_limit": time_limit, "seed": seed, "solver": solver, "options": options}
    points: list[dict[str, Any]] = []
    sources = dict.fromkeys(instance.origin.sources)
    varied = [key for key in grid if grid[key][1:]] or list(grid)[:1]
    terms = SweepTerms(varied)
    run = Run()
    with run.interruptible(), suppress(KeyboardInterrupt):
        for changes in asked:
            try:
                changed = instance.replace(**changes)
                sources |= dict.fromkeys(changed.origin.sources)
                result = solve(changed, method, verbose=verbose, **settings)
                found = {key: getattr(result, key) for key in _OF_RESULT}
                terms.add(changes, changed)
            except InputError as error:
                found = dict.fromkeys(_OF_RESULT) | {"status": "invalid", "warnings": [str(error)]}
            points.append({"values": changes, **found})
            if progress:
                progress(len(points), len(asked))
            if run.expired():
                break
    if not points:
        raise KeyboardInterrupt
    if all(point["status"] == "invalid" for point in points):
        first = points[0]
        raise InputError(
            f"{prefix(instance)}no point is valid. At {format_point(first['values'])}: {first['warnings'][0]}"
        )
    warnings = doubts_first(_warnings(points, varied))[:MOST_WARNINGS]
    if len(points) < len(asked):
        warnings.insert(0, f"Ctrl-C ended the sweep after {len(points):,} of {counted(len(asked), 'point')}")
    return Sweep(
        problem=problem.name,
        status=_status(points, len(asked)),
        seconds=run.elapsed(),
        keys=varied,
        points=points,
        warnings=warnings,
        instance=instance,
        _files=list(sources),
        _gathered=terms,
    )


def _grid(values: Any, keys: Mapping[str, Any]) -> dict[str, list[Any]]:
    if values is not None and not (
        isinstance(values, Mapping) and all(isinstance(key, str) for key in values)
    ):
        raise InputError(
            f"values: should map each key to its values, as in {{'budget': [1, 2]}}, not {values!r}"
        )
    grid = {key: _values(key, given) for key, given in {**(values or {}), **keys}.items()}
    if not grid:
        raise InputError("a sweep needs a key and its values: KEY=A,B,C or KEY=FROM:TO:COUNT")
    if len(varied := [key for key in grid if grid[key][1:]]) > 2:
        raise InputError(f"a sweep varies one key or two, not {len(varied)}: {format_list(varied)}")
    if (count := math.prod(map(len, grid.values()))) > MOST_POINTS:
        raise InputError(f"a sweep has at most {MOST_POINTS:,} points, and this one has {count:,} or more")
    return grid


def _values(key: str, given: Any) -> list[Any]:
    if isinstance(given, str):
        given = [value for item in split_list(given) if item for value in _read(key, item)]
    elif isinstance(given, Mapping) or not isinstance(given, Iterable):
        given = [given]
    try:
        values = [value if _infinite(value) else plain(value) for value in islice(given, MOST_POINTS + 1)]
    except TypeError as error:
        raise InputError(f"{key}: {error}") from None
    if not values:
        raise InputError(f"{key}: has no value")
    if any(map(_infinite, values)):
        raise InputError(f"{key}: every value should be finite; none removes an optional key")
    return list({repr(value): value for value in values}.values())


def _infinite(value: Any) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _read(key: str, text: str) -> list[Any]:
    """One value, or the evenly spaced values of ``FROM:TO:COUNT``, with both ends."""
    if not re.match(r"[-+.\d][^:]*:", text):
        return [read_value(text)]
    match [read_value(part) for part in text.split(":")]:
        case [int() | float() as first, int() | float() as last, int(count)] if (
            2 <= count <= MOST_POINTS and not (_infinite(first) or _infinite(last))
        ):
            # In exact decimals, so that 0.1:0.5:5 holds 0.3 and 1:4:4 holds whole numbers.
            start = Fraction(str(first))
            span = Fraction(str(last)) - Fraction(str(first))
            steps = (start + span * step / (count - 1) for step in range(count))
            return [int(step) if step.denominator == 1 else float(step) for step in steps]
    raise InputError(f"{key}: a range is FROM:TO:COUNT, with a count from 2 to {MOST_POINTS:,}, not {text!r}")


def _status(points: Sequence[Mapping[str, Any]], asked: int) -> Status:
    proved = len(points) == asked and not {"feasible", "no-solution"} & {point["status"] for point in points}
    if any(point["decision"] is not None for point in points):
        return "optimal" if proved else "feasible"
    return "infeasible" if proved else "no-solution"


def _warnings(points: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> Iterator[str]:
    """Each warning once, with where it arose. Those of invalid points come first."""
    said = [
        # That a point is infeasible is an answer, which the table shows.
        (point["values"], [] if point["status"] == "infeasible" else point["warnings"])
        for point in sorted(points, key=lambda point: point["status"] != "invalid")
    ]
    return with_places(said, keys, "at")
