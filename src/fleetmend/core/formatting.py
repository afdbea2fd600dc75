"""Numbers, shares, money and times as text to read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

LONGEST_WHOLE = 1e15
"""From here on a float no longer holds every whole number, so it is shown with an exponent."""
LARGEST_WITH_CENTS = 1e12
LEAST_DECIMAL = 1e-4
"""A smaller probability is shown with an exponent."""
ABOUT_ZERO = 1e-6
"""A smaller share is "about 0%"."""
ROUNDING = 1e-12
"""Two figures within this share of each other are the same, and need no digits to tell them apart."""
LEAST_RATE = 0.1
LEAST_RATE_IN_LONG_UNITS = 0.001
"""A smaller rate is shown for a longer stretch of time. "0.05 per year" beats "50 per 1,000 years"."""
_HOURS = {
    word: hours
    for hours, words in (
        (1 / 3600, "second"),
        (1 / 60, "minute min"),
        (1, "hour hr h"),
        (24, "day d"),
        (24 * 7, "week wk"),
        (24 * 365 / 12, "month"),
        (24 * 365, "year yr y"),
    )
    for word in words.split()
}
"""Units of the clock and calendar. Flight hours, working days, cycles and distances are none of them."""
_STRETCHES = {1: "", 10**3: "1,000", 10**6: "million", 10**9: "billion"}


def number(value: float | None, digits: int = 5) -> str:
    """A number to read: thousands separated, and the whole part in full.

    Args:
        value: The number. None and NaN give "-".
        digits: How many significant figures to show.
    """
    if value is None or math.isnan(value):
        return "-"
    if abs(value) >= 10 ** (digits - 1) and abs(value) < LONGEST_WHOLE:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def probability(value: float | None, beside: float | None = None) -> str:
    """A probability with six decimals, or as many more as it takes to tell it from 1.

    Args:
        value: The probability.
        beside: A target that the value must not be rounded onto, or across.
    """
    if value is None or not LEAST_DECIMAL < value < 1:
        return number(value, _digits_apart(value, beside, 5))
    decimals = min(16, max(6, 2 - math.floor(math.log10(1 - value))))
    zeros = -1 - math.floor(math.log10(value))
    return f"{value:.{zeros + _digits_apart(value, beside, decimals - zeros)}f}".rstrip("0")


def percent(share: float | None, beside: float | None = None) -> str:
    """A share as a percentage that never rounds onto 0% or 100%.

    Args:
        share: The share, where 1 is 100%.
        beside: A target that the share must not be rounded onto, or across.
    """
    if share is None or math.isnan(share):
        return "-"
    if 0 < abs(share) < ABOUT_ZERO:
        return "about 0%"
    digits = 3 if not 0.99 < share < 1 else min(15, 1 - math.floor(math.log10(1 - share)))
    return f"{number(100 * share, _digits_apart(share, beside, digits, scale=100))}%"


def percents(shares: Sequence[float]) -> list[str]:
    """A column of shares, with the fewest decimals that tell them from each other, from 0% and from 100%."""
    distinct = {round(share, 14) for share in (0.0, 1.0, *shares)}
    for decimals in range(1, 13):
        texts = {f"{100 * share:.{decimals}f}" for share in distinct}
        if len(texts) == len(distinct) and all(share == 0 or share > ROUNDING for share in shares):
            return [f"{100 * share:.{decimals}f}%" for share in shares]
    return [f"{number(100 * share, 6 if share < 0.99 else 16)}%" for share in shares]


def stated_percent(share: float) -> str:
    """A share that the user gave, such as a target, with all its digits."""
    return f"{100 * share:.14g}%"


def _digits_apart(value: float | None, other: float | None, least: int, scale: int = 1) -> int:
    """The significant digits, ``least`` or more, at which ``value`` stays on its own side of ``other``.

    It is shown times ``scale``, which can make a tie round the other way.
    """
    if (
        value is None
        or other is None
        or not math.isfinite(value)
        or math.isclose(value, other, rel_tol=ROUNDING)
    ):
        return least
    for digits in range(least, 16):
        shown = float(Fraction(f"{scale * value:.{digits}g}") / scale)
        if (shown - other) * (value - other) > 0:
            return digits
    return 16


def estimate(value: float | None, error: float | None) -> str:
    """A value known to within ``error``, to the place of that error's second digit."""
    if value is None or not math.isfinite(value) or not error or not math.isfinite(error):
        return figure(value)
    decimals = 1 - math.floor(math.log10(abs(error)))
    if decimals > 12 or abs(value) >= LONGEST_WHOLE:
        return figure(value)
    return f"{round(value, decimals) + 0.0:,.{max(0, decimals)}f}"


def money(value: float, currency: str | None, per: str | None = None) -> str:
    """A cost with its labels, such as "74.516 EGP per hour" or "0.20613 EUR per 1,000 hours".

    Args:
        value: The cost.
        currency: The instance's currency, if it has one.
        per: The unit of time, for a cost that is a rate.
    """
    if per is not None:
        return Per.suiting(value, per).money(value, currency)
    exact_cents = 100 <= abs(value) < LARGEST_WITH_CENTS and round(value, 2) != round(value)
    return " ".join(filter(None, [f"{value:,.2f}" if exact_cents else number(value), currency]))


def roughly(value: float, currency: str | None) -> str:
    """An amount of money that is an estimate, to three digits: "12,300 EUR".

    Args:
        value: The amount.
        currency: The instance's currency, if it has one.
    """
    return money(float(f"{value:.3g}"), currency)


@dataclass(frozen=True)
class Per:
    """The stretch of time for which rates are shown. It prints as "per hour" or "per 1,000 hours"."""

    unit: str | None
    scale: int = 1

    @classmethod
    def suiting(cls, rate: float | None, unit: str | None) -> "Per":
        """The stretch that puts ``rate`` on a human scale. Use one for all the rates that are compared."""
        least = LEAST_RATE_IN_LONG_UNITS if _HOURS.get(_singular(unit), 0) > 1 else LEAST_RATE
        scales = (scale for scale in _STRETCHES if rate and abs(rate) * scale >= least)
        return cls(unit, next(scales, 1))

    def __str__(self) -> str:
        if self.scale == 1:
            return f"per {time_unit(self.unit)}"
        return f"per {_STRETCHES[self.scale]} {time_units(self.unit)}"

    def number(self, rate: float | None, digits: int = 5) -> str:
        return number(rate and rate * self.scale, digits)

    def money(self, rate: float, currency: str | None) -> str:
        return " ".join(filter(None, [self.number(rate), currency, str(self)]))


def time_unit(unit: str | None) -> str:
    """The instance's unit of time, in the singular.

    Args:
        unit: The instance's ``time_unit``.
    """
    return unit or "time unit"


def time_units(unit: str | None) -> str:
    """The instance's unit of time, in the plural. Symbols such as "h" and "km" stay as they are.

    Args:
        unit: The instance's ``time_unit``.
    """
    unit = time_unit(unit)
    takes_s = unit.isascii() and unit[-1].islower() and not unit.endswith("s") and len(unit) > 2
    return f"{unit}s" if takes_s else unit


def duration(value: float | None, unit: str | None) -> str:
    """A time with its unit, such as "6,893 flight hours". None is "never".

    A fraction of a unit of the clock or calendar is given in a smaller one: 0.01878 years is "6.9 days".

    Args:
        value: The time.
        unit: The instance's ``time_unit``.
    """
    if value is None or math.isinf(value):
        return "never"
    digits = 4
    if 0 < value < 1 and (hours := value * _HOURS.get(_singular(unit), 0)):
        for smaller in ("day", "hour", "minute", "second"):
            if (amount := hours / _HOURS[smaller]) >= 1:
                value = amount
                unit = smaller
                digits = 2 if amount < 10 else 3
                break
    text = number(value, digits)
    return f"{text} {time_unit(unit) if text == '1' else time_units(unit)}"


def _singular(unit: str | None) -> str:
    return (unit or "").strip().lower().removesuffix("s")


def labelled(label: str, unit: str | None) -> str:
    """An axis or column label, with its unit if there is one.

    Args:
        label: The words.
        unit: What goes in brackets after them.
    """
    return f"{label} ({unit})" if unit else label


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 unit", "1,200 units".

    Args:
        count: How many there are.
        noun: The singular, of a noun whose plural adds an "s".
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, most: int, tail: int | None = None) -> str:
    """A name on one line, cut in the middle if it is long, for a picture.

    Args:
        text: The name.
        most: The most characters.
        tail: How many of the last characters stay. By default half, since names often differ at the end.
    """
    text = " ".join(text.split())
    tail = (most - 1) // 2 if tail is None else tail
    return text if len(text) <= most else f"{text[: most - 1 - tail]}…{text[len(text) - tail :]}"


def seconds(value: float) -> str:
    return "under 0.01 s" if value < 0.01 else f"{number(value, 2)} s"


def label(key: str) -> str:
    """A result key as words."""
    return key.upper() if key in ("mtbf", "mtbur") else key.replace("_", " ")


def capital(text: str) -> str:
    """With its first letter in upper case, and the others as they are."""
    return text[:1].upper() + text[1:]


def figure(value: float | None) -> str:
    """A number of unknown kind: one that may be a probability keeps its nines."""
    return probability(value) if value is not None and 0.1 < value < 1 else number(value, 6)
