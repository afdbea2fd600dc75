"""The types from which instances and decisions are declared."""

from typing import Annotated, Any, NoReturn, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

K = TypeVar("K")
V = TypeVar("V")


class Record(BaseModel):
    """Validated, immutable data: no unknown key, no NaN, no infinity."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )


class FrozenDict(dict[K, V]):
    """A dictionary that cannot change, and that still pickles."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("an instance cannot be changed; make another with its replace()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _not_a_flag(value: Any) -> Any:
    if value is True or value is False:
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


_NUMBER = BeforeValidator(_not_a_flag)

Name = Annotated[str, Field(min_length=1)]
Number = Annotated[float, _NUMBER]
Positive = Annotated[float, Field(gt=0), _NUMBER]
NonNegative = Annotated[float, Field(ge=0), _NUMBER]
Probability = Annotated[float, Field(ge=0, le=1), _NUMBER]
OpenProbability = Annotated[float, Field(gt=0, lt=1), _NUMBER]
Count = Annotated[int, Field(ge=0), _NUMBER]
PositiveCount = Annotated[int, Field(ge=1), _NUMBER]

Map = Annotated[dict[Name, V], AfterValidator(FrozenDict)]
"""An immutable mapping from names."""


class IsTable:
    """Marks a field whose rows may also come from a file."""


Table = Annotated[tuple[V, ...], Field(min_length=1), IsTable()]
"""Rows of a `Record` type. In place of the rows, the user may name a CSV, TSV or XLSX file."""
