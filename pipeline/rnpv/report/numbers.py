"""Numbers as people read them."""

import calendar
import math
from dataclasses import dataclass
from typing import Any

from rnpv.basics.figures import Figure
from rnpv.basics.months import format_month

_SUFFIXES = {1e12: "tn", 1e9: "bn", 1e6: "m"}
_WORDS = {1e12: "trillion", 1e9: "billion", 1e6: "million", 1e3: "thousand"}
_MILLIONS_FROM = 3e6
_THOUSANDS_ABOVE = 3e4
MISSING = "–"


def fixed(value: float | None, decimals: int = 0, signed: bool = False) -> str:
    """With thousands separators and a true minus; never −0."""
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = round(value, decimals)
    plus = "+" if signed and rounded > 0 else ""
    return f"{'−' if rounded < 0 else plus}{abs(rounded):,.{decimals}f}"


def percent(share: float | None, decimals: int = 1, signed: bool = False) -> str:
    """A fraction as a percentage."""
    text = fixed(None if share is None else 100 * share, decimals, signed)
    return text if text == MISSING else text + "%"


def rate(share: float) -> str:
    """A rate that someone chose, with no more digits than they gave."""
    return f"{100 * share:.6g}%".replace("-", "−")


def chance(probability: float) -> str:
    """No estimate is certain, so the ends read as bounds."""
    if not 0.01 <= probability <= 0.99:
        return "under 1%" if probability < 0.5 else "over 99%"
    return percent(probability, 0)


def month_name(index: int) -> str:
    """December 2011."""
    return f"{calendar.month_name[index % 12 + 1]} {index // 12}"


def _large_unit(size: float) -> float:
    """The largest of a million, a billion and a trillion that an amount reaches, or else 1."""
    return next((unit for unit in _SUFFIXES if abs(size) >= unit), 1.0)


@dataclass(frozen=True)
class Scale:
    """The unit in which a table or an axis shows money, such as $ million."""

    divisor: float
    name: str
    decimals: int


def show(figure: Figure, value: Any, scale: Scale | None = None) -> str:
    """A value as its figure's unit reads. Without a scale, money is shown in full."""
    if figure.unit == "money" and scale:
        return fixed(value / scale.divisor, scale.decimals, figure.signed)
    if figure.unit == "share":
        return percent(value, figure.decimals, figure.signed)
    if figure.unit == "rate":
        return rate(value)
    if figure.is_number:
        return fixed(value, figure.decimals, figure.signed)
    if figure.unit == "month":
        return format_month(value)
    text = value if isinstance(value, str) else str(value)  # a link stays a link
    return text.capitalize() if figure.unit == "word" else text


@dataclass(frozen=True)
class Numbers:
    """Money in one currency: a symbol such as $, a code such as EUR, or nothing."""

    currency: str

    def money(self, value: float, digits: int = 3, signed: bool = False) -> str:
        """To `digits` significant figures: $50.3m, EUR 8,500."""
        return self.within(value, abs(value) / 10 ** (digits - 2), signed)

    def within(self, value: float, spread: float, signed: bool = False) -> str:
        """Rounded to two significant figures of `spread`, which is how well the value is known."""
        unit = _large_unit(value)
        suffix = _SUFFIXES.get(unit, "")
        places = 1 - math.floor(math.log10(max(spread, 1e-4 * abs(value), 1) / unit))
        text = fixed(round(value / unit, places), max(places, 0) if suffix else 0, signed)
        sign = text[0] if text[0] in "+−" else ""
        gap = "\N{NO-BREAK SPACE}" if self.currency[-1:].isalpha() else ""
        return f"{sign}{self.currency}{gap}{text.removeprefix(sign)}{suffix}"

    def change(self, value: float) -> str:
        """A difference, to two significant figures and with its sign."""
        return self.money(value, 2, signed=True)

    def span(self, low: float, high: float) -> str:
        """A range, no more exactly than its width allows."""
        return f"{self.within(low, high - low)} to {self.within(high, high - low)}"

    def scale(self, size: float) -> Scale:
        """For amounts of about `size`, which it shows to about four significant figures."""
        divisor = 1e3 if abs(size) > _THOUSANDS_ABOVE else 1.0
        if abs(size) >= _MILLIONS_FROM:
            divisor = _large_unit(size)
        word = _WORDS.get(divisor, "")
        plural = f"{word}s" if word else "currency units"
        name = f"{self.currency} {word}".strip() if self.currency else plural
        whole_digits = 1 + math.floor(math.log10(max(1, abs(size) / divisor)))
        return Scale(divisor, name or "currency units", min(max(4 - whole_digits, 0), 2))
