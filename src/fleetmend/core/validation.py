"""Turns pydantic's errors into messages that name the place and the cause."""

import re
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from fleetmend.errors import DecisionError, InputError, Location, dotted, nearest, unknown

M = TypeVar("M", bound=BaseModel)
MOST_FAULTS = 5


class PlacedError(ValueError):
    """A validator's complaint about a place below the record that it checks.

    ``PlacedError("is listed twice", "parts", 3, "part")`` names the fourth row of the table
    ``parts``, by its line if the table came from a file.
    """

    def __init__(self, cause: str, *location: str | int) -> None:
        super().__init__(cause)
        self.location = location


def validate(kind: type[M], data: Any, what: str) -> M:
    """The data as a checked record, or an `InputError` that names the place of each fault.

    Args:
        kind: The record's type.
        data: A dictionary of its keys.
        what: What a message calls the data.
    """
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        raise explain(error, kind, lambda location: dotted([what, *location])) from None


def validate_decision(kind: type[M], decision: Any) -> M:
    """A user's decision as a checked record, or a `DecisionError`.

    Args:
        kind: The record's type.
        decision: A dictionary of its keys.
    """
    try:
        return validate(kind, decision, "decision")
    except InputError as error:
        raise DecisionError(str(error)) from None


def require_unique(names: Sequence[object], table: str, column: str) -> None:
    """Refuse the first row of a table that repeats a name.

    Args:
        names: The name in each row.
        table: The table's key.
        column: The column that holds the names.
    """
    seen = set()
    for row, name in enumerate(names):
        if name in seen:
            raise PlacedError(f"{name!r} is listed twice", table, row, column)
        seen.add(name)


def require_size(size: int, most: int, generator: str, least: int = 1) -> None:
    """Refuse a size that a generator cannot make, before it spends the time and memory to find that out.

    Args:
        size: The size that was asked for.
        most: The largest that it makes.
        generator: What the message calls the generator.
        least: The smallest that it makes.
    """
    if not least <= size <= most:
        raise InputError(f"size: should be from {least} to {most:,} in {generator}, not {size:,}")


def explain(error: ValidationError, kind: type[BaseModel], place: Callable[[Location], str]) -> InputError:
    """One line for each of the first few faults."""
    faults = error.errors(include_url=False)
    meant = {
        (*fault["loc"][:-1], nearest(str(fault["loc"][-1]), _keys(kind, fault["loc"][:-1])))
        for fault in faults[:100]
        if fault["type"] == "extra_forbidden"
    }
    # A misspelt key is also a missing one, and a list of bad rows is also too short: say it once.
    parents = {fault["loc"][:depth] for fault in faults[:100] for depth in range(len(fault["loc"]))}
    faults = [
        fault
        for fault in faults
        if not (fault["type"] == "missing" and fault["loc"] in meant)
        and not (fault["type"] == "too_short" and fault["loc"] in parents)
    ]
    lines = []
    for fault in faults[:MOST_FAULTS]:
        location, cause = _describe(fault, kind)
        lines.append(": ".join(filter(None, [place(location), cause])))
    if len(faults) > MOST_FAULTS:
        lines.append(f"and {len(faults) - MOST_FAULTS:,} more faults")
    return InputError("\n".join(lines))


def _describe(fault: Mapping[str, Any], kind: type[BaseModel]) -> tuple[Location, str]:
    location = fault["loc"]
    given = fault.get("input")
    context = fault.get("ctx", {})
    match fault["type"]:
        case "extra_forbidden":
            return location[:-1], unknown("key", location[-1], _keys(kind, location[:-1]))
        case "missing":
            return location, "is required, and missing"
        case "value_error":
            return (*location, *getattr(context["error"], "location", ())), str(context["error"])
        case "too_short" | "string_too_short" if context["min_length"] == 1:
            return location, "should not be empty"
        case "model_type" | "dict_type" | "model_attributes_type":
            expected = "should be a table of keys and values"
        case "tuple_type" | "list_type":
            expected = "should be a list"
        case "float_parsing" | "float_type":
            expected = "should be a number"
        case "int_parsing" | "int_type" | "int_from_float":
            expected = "should be a whole number"
        case _:
            expected = fault["msg"].removeprefix("Input ")
            expected = re.sub(r"[\d.]{18,}", lambda long: f"{float(long[0]):g}", expected)  # Such as 1e200.
    return location, f"{expected}, not {reprlib.repr(given)}"


def records_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The record types that a field's annotation holds, however wrapped."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from records_in(argument)


def _keys(kind: type[BaseModel], location: Location) -> list[str]:
    """The keys that the record at ``location`` accepts."""
    fields = {field.alias or name: field for name, field in kind.model_fields.items()}
    for part in location:
        if part in fields:
            inner = records_in(fields[str(part)].annotation)
            fields = {f.alias or name: f for record in inner for name, f in record.model_fields.items()}
    return list(fields)
