"""Decisions as users hand them over: objects, JSON text, saved results, data frames and tables in files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from fleetmend.answers.default import read_frame, read_table
from fleetmend.answers.results import Result
from fleetmend.core.instance import Instance, check_stored_format
from fleetmend.core.problem import Decision
from fleetmend.core.registry import is_built_in, problem_of
from fleetmend.core.result import plain
from fleetmend.core.tables import checked_rows
from fleetmend.errors import DecisionError, InputError
from fleetmend.fields import Frame
from fleetmend.files.documents import check_values, parse_json, read_document
from fleetmend.files.options import TableOptions, without_options
from fleetmend.files.reader import TABLE_SUFFIXES, columns_of, read_rows, rows_in
from fleetmend.findings import UnusedColumns

DecisionSource = Mapping[str, Any] | Result | Frame | str | PathLike[str]


@dataclass(frozen=True)
class GivenDecision:
    """A user's decision, with an instance that counts the decision's file among its sources."""

    decision: Decision
    instance: Instance
    file: Path | None = None

    @contextmanager
    def naming_file(self) -> Iterator[None]:
        """Name the decision's file in a complaint about the decision."""
        try:
            yield
        except InputError as error:
            # A user's evaluator has no type for it, but the decision is all that is new to that evaluator.
            if self.file and (isinstance(error, DecisionError) or not is_built_in(self.instance.problem)):
                raise InputError(f"{self.file}: {error}") from None
            raise


def read_decision(instance: Instance, source: DecisionSource) -> GivenDecision:
    if isinstance(source, Result):
        source = {"format": source.format, "problem": source.problem, "decision": source.decision}
    if isinstance(source, str) and source.lstrip().startswith(("{", "[")):
        source = parse_json(source, "decision")
    if isinstance(source, Mapping):
        return GivenDecision(_unwrap(instance, source, "decision"), instance)
    if not isinstance(source, str | PathLike) and not hasattr(source, "columns"):
        raise InputError(
            f"decision: should be a dictionary, a result, a data frame or a file, not {type(source).__name__}"
        )
    origin = instance.origin
    instance = copy(instance)
    instance._origin = replace(origin, sources=[*origin.sources], warnings=[*origin.warnings])
    if not isinstance(source, str | PathLike):
        return GivenDecision(_from_table(instance, source), instance)
    path = Path(source)
    instance.origin.sources.append(path.absolute())
    if Path(path.name.lower().removesuffix(".gz")).suffix in TABLE_SUFFIXES:
        return GivenDecision(_from_table(instance, path), instance, path)
    return GivenDecision(
        _unwrap(instance, read_document(path, instance.origin.warnings), str(path)), instance, path
    )


def _unwrap(instance: Instance, data: Mapping[str, Any], where: str) -> Decision:
    """The decision itself, or the one inside a saved result or a point of a frontier."""
    if "decision" in data:
        check_stored_format(data.get("format", 1), where)
        if data.get("problem", instance.problem) != instance.problem:
            raise InputError(f"{where}: is a result of {data['problem']}, not of {instance.problem}")
        if not isinstance(data["decision"], Mapping):
            raise InputError(f"{where}: the result holds no decision")
        data = data["decision"]
    # A NaN would otherwise become null, which means "never".
    check_values(data, where)
    try:
        return plain(data)
    except TypeError as error:
        raise InputError(f"{where}: {error}") from None


def _from_table(instance: Instance, source: Path | Frame) -> Decision:
    table = problem_of(instance).decision_table
    if table is None:
        return read_table(source) if isinstance(source, Path) else read_frame(source)
    kind = table.row(instance)
    with without_options():
        if isinstance(source, Path):
            read = read_rows(source, columns_of(kind), title="decision", guarded=True)
        else:
            read = rows_in(source, columns_of(kind), TableOptions(), "decision", verbatim=True)
    rows = checked_rows(read, kind)
    try:
        decision = plain(table.read(instance, rows))
    except InputError as error:
        raise InputError(f"{source if isinstance(source, Path) else 'decision'}: {error}") from None
    instance.origin.warnings += [
        each for each in read.warnings if not _is_of_figures(each, instance, decision)
    ]
    return decision


def _is_of_figures(warning: str, instance: Instance, decision: Decision) -> bool:
    """Whether a warning only lists the columns that a saved table has for its reader."""
    table = problem_of(instance).decision_table
    if not (isinstance(warning, UnusedColumns) and warning.columns and table and table.figures):
        return False
    try:
        return set(warning.columns) <= set(table.figures(instance, decision))
    except InputError:  # The evaluator will say what is wrong with the decision.
        return False
