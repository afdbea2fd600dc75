"""The types from which instances and decisions are declared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from inspect import Parameter, Signature
from keyword import iskeyword
from operator import or_
from os import PathLike
from types import UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Literal,
    NoReturn,
    Protocol,
    TypeAlias,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
)

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

K = TypeVar("K")
V = TypeVar("V")


class _KeySignature:
    """A record's signature, for `help`. pydantic's own is missing until the first record is validated."""

    def __get__(self, record: object, kind: type[BaseModel]) -> Signature:
        if record is not None:
            raise AttributeError("__signature__")
        keys = [
            Parameter(
                info.alias if info.alias and not iskeyword(info.alias) else name,
                Parameter.KEYWORD_ONLY,
                default=Parameter.empty if info.is_required() else info.default,
                annotation=_bare(info.annotation),
            )
            for name, info in kind.model_fields.items()
        ]
        if kind.model_config.get("extra") == "allow":
            keys.append(Parameter("resources", Parameter.VAR_KEYWORD, annotation=float))
        return Signature(keys)


def _bare(annotation: Any) -> Any:
    """A type without its validators."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return _bare(arguments[0])
    if origin in (Union, UnionType):
        return reduce(or_, map(_bare, arguments))
    return origin[tuple(map(_bare, arguments))] if origin in (tuple, dict) else annotation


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

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        cls.__pydantic_on_complete__()

    @classmethod
    def __pydantic_on_complete__(cls) -> None:
        cls.__signature__ = cast(Signature, _KeySignature())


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


@dataclass(frozen=True, eq=False)
class Label:
    """What pages and charts call a key, as in ``Annotated[Positive, Label("Mission", "time")]``."""

    words: str = ""
    """By default, the key without its underscores."""
    unit: Literal["money", "time", "rate", "spending", "share"] | None = None
    """The kind of value. Spending is money for each unit of time, and a share is shown as a percentage."""
    keys: Mapping[str, "Label"] = field(default_factory=dict)
    """For a key that holds other keys: the labels of those, in place of their own."""


class IsTable:
    """Marks a field whose rows may also come from a file."""


if TYPE_CHECKING:
    Table: TypeAlias = Sequence[V]
    """Rows of a `Record` type. In place of the rows, the user may name a file or give a data frame."""
else:
    Table = Annotated[tuple[V, ...], Field(min_length=1), IsTable()]


class Frame(Protocol):
    """A pandas or Polars data frame, or an Arrow table."""

    @property
    def columns(self) -> Any: ...


# What the constructor of an instance takes for a `Record`, and for a `Table` of them.
RecordLike: TypeAlias = V | Mapping[str, Any]
TableLike: TypeAlias = Sequence[V | Mapping[str, Any]] | Frame | str | PathLike[str] | Mapping[str, Any]
