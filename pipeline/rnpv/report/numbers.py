"""Numbers as people read them."""

import calendar
import math
from dataclasses import dataclass
from typing import Any

from rnpv.basics.figures import Figure
from rnpv.basics.months import format_month

_SCALES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"))
MISSING = "–"


def fixed(value: float | None, decimals: int = 0, signed: bool = False) -> str:
    """With thousands separators and a true minus; never −0."""
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = round(value, decimals)
    sign = "−" if rounded < 0 else "+" if signed and rounded > 0 else ""
    return f"{sign}{abs(rounded):,.{decimals}f}"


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


def scale_of(size: float) -> tuple[float, str]:
    """The unit in which an amount of this size reads best, and its suffix."""
    return next(((unit, name) for unit, name in _SCALES if abs(size) >= unit), (1.0, ""))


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

    def _spelt(self, text: str, suffix: str) -> str:
        sign = text[0] if text[0] in "+−" else ""
        gap = "\N{NO-BREAK SPACE}" if self.currency[-1:].isalpha() else ""
        return f"{sign}{self.currency}{gap}{text.removeprefix(sign)}{suffix}"

    def money(self, value: float, digits: int = 3, signed: bool = False) -> str:
        """To `digits` significant figures: $50.3m, EUR 8,500."""
        return self.within(value, abs(value) / 10 ** (digits - 2), signed)

    def within(self, value: float, spread: float, signed: bool = False) -> str:
        """Rounded to two significant figures of `spread`, which is how well the value is known."""
        unit, suffix = scale_of(value)
        places = 1 - math.floor(math.log10(max(spread, 1e-4 * abs(value), 1) / unit))
        text = fixed(round(value / unit, places), max(places, 0) if suffix else 0, signed)
        return self._spelt(text, suffix)

    def span(self, ends: tuple[float, float]) -> str:
        """A range, no more exactly than its width allows."""
        return " to ".join(self.within(end, ends[1] - ends[0]) for end in ends)

    def unit(self, size: float) -> tuple[float, str]:
        """The divisor for amounts up to `size`, and its name."""
        unit, suffix = (
            scale_of(size) if abs(size) >= 3e6 else (1e3, "k") if abs(size) > 3e4 else (1, "")
        )
        word = {"tn": "trillion", "bn": "billion", "m": "million", "k": "thousand", "": ""}[suffix]
        name = f"{self.currency} {word}".strip() if self.currency else word and f"{word}s"
        return unit, name or "currency units"

    def axis(self, what: str, size: float) -> tuple[float, str]:
        """The divisor for an axis of amounts up to `size`, and its label."""
        unit, name = self.unit(size)
        return unit, f"{what}, {name}"
