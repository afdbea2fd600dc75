"""Decisions as users hand them over: objects, JSON text, saved results and CSV files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from fleetmend.answers.default import read_table
from fleetmend.answers.results import Result
from fleetmend.core.instance import Instance, check_stored_format
from fleetmend.core.problem import Decision
from fleetmend.core.registry import is_built_in, problem_of
from fleetmend.core.result import plain
from fleetmend.core.tables import checked_rows
from fleetmend.errors import DecisionError, InputError
from fleetmend.files.documents import check_values, parse_json, read_document
from fleetmend.files.options import without_options
from fleetmend.files.reader import TABLE_SUFFIXES, columns_of, read_rows

DecisionSource = Mapping[str, Any] | Result | str | PathLike[str]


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
    if not isinstance(source, str | PathLike):
        raise InputError(f"decision: should be a dictionary, a result or a file, not {type(source).__name__}")
    path = Path(source)
    origin = instance.origin
    instance = copy(instance)
    instance._origin = replace(
        origin, sources=[*origin.sources, path.absolute()], warnings=[*origin.warnings]
    )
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


def _from_table(instance: Instance, path: Path) -> Decision:
    table = problem_of(instance).decision_table
    if table is None:
        return read_table(path)
    kind = table.row(instance)
    with without_options():
        read = read_rows(path, columns_of(kind), title="decision", guarded=True)
    instance.origin.warnings += read.warnings
    rows = checked_rows(read, kind)
    try:
        return plain(table.read(instance, rows))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
