"""Whether a file writes its interest rates as percentages or as fractions."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.contracts.rates import HIGHEST_LTV, level_instalment
from rnpv.errors import InputError
from rnpv.reading.fields import FLOATING_RATES, LATEST, RATES, SHAPE_FIELDS
from rnpv.reading.limits import HIGHEST_RATE, LARGEST_AMOUNT, LONGEST_TERM, MOST_INTEREST
from rnpv.reading.notes import Notes

_USUAL = (0, "level", "monthly", "nominal")
_HIGHEST_FRACTION, _NARROWEST_PERCENT = 0.25, 0.1
_UNITS = {1: "fractions", 100: "percent", 10_000: "basis points"}
_LOWEST_LTV, _NOT_KNOWN = 0.02, (999, 9999)


def as_fractions(
    rows: pd.DataFrame, file: str, heading: Callable[[str], str], unit: str | None, notes: Notes
) -> dict[str, pd.Series]:
    """A file's columns of rates. Signs, `unit`, the instalments or their size decide."""
    first = _first_rates(rows, file, heading("rate"), unit, notes)
    rates = {"rate": rows["rate"] / np.where(rows["percent:rate"], 100, first)}
    for name in (name for name in rows if name.removeprefix(LATEST) in RATES and name != "rate"):
        signed = rows.get(f"percent:{name}", pd.Series(False, rows.index))
        bare, usual = (
            rows[name][~signed & (rows[name].abs() > 0)].abs().median(),
            rates["rate"].dropna().median(),
        )
        # Today's rates are in the unit that brings them nearer to the first ones.
        scale = 100 if bare > (10 * usual if usual > 0 else 0.5) else 1
        scale = first if unit or name == f"{LATEST}rate" else scale
        if name.removeprefix(LATEST) in FLOATING_RATES:
            scale = 100 if rows["percent:rate"].any() else first
            if unit is None and rows["rate"].isna().all():  # the instalments give the rates
                scale = 100 if bare >= _HIGHEST_FRACTION else 1
            field, as_the_rate = name.removeprefix(LATEST), scale
            scale = _own_unit(field, heading(field), bare, usual, scale)
            if scale != as_the_rate and name == field:
                notes.understood.append(f'{file}: "{heading(field)}" is in {_UNITS[scale]}.')
        rates[name] = rows[name] / np.where(signed, 100, scale)
    if "ltv" in rows:
        rates["ltv"] = _loan_to_value(rows, file, notes)
    return rates


def _own_unit(field: str, heading: str, median: float, usual_rate: float, scale: int) -> int:
    """A floating term is in the rate's unit, unless its heading or its size rules that out."""
    if re.search(r"(?i)bps?\W*$|basis.?points", heading):
        return 10_000
    if scale == 100 and median < _NARROWEST_PERCENT:
        return 1
    most, last = (2 * usual_rate + 0.03, 10_000) if field == "margin" else (1, 100)
    while median / scale > most and scale < last:
        scale *= 100
    return scale


def _loan_to_value(rows: pd.DataFrame, file: str, notes: Notes) -> pd.Series:
    """Its unit need not be that of the rates. A code such as 0 or 999 is not known."""
    signed = rows.get("percent:ltv", pd.Series(False, rows.index))
    bare = rows["ltv"][~signed & (rows["ltv"] > 0) & ~rows["ltv"].isin(_NOT_KNOWN)]
    in_percent = bare.median() > HIGHEST_LTV
    if len(bare):
        example = "80 is 80%" if in_percent else "0.8 is 80%"
        notes.understood.append(f"{file}: the loan-to-value is that at origination, and {example}.")
    ltv = rows["ltv"] / np.where(signed | in_percent, 100, 1)
    return ltv.where(ltv.between(_LOWEST_LTV, HIGHEST_LTV))


def _first_rates(rows: pd.DataFrame, file: str, column: str, unit: str | None, notes: Notes) -> int:
    """What a rate without a percent sign is to be divided by."""
    chosen = (rows["rate"].abs() > 0) & ~rows["percent:rate"]
    bare = rows[["amount", "term", "instalment"]].assign(rate=rows["rate"].abs())[chosen]
    if bare.empty:
        return 1 if unit == "fraction" else 100
    if unit is None:
        level = bare
        for field in (field for field in SHAPE_FIELDS if field in rows):
            level = level[(rows[field].isna() | rows[field].isin(_USUAL))[level.index]]
        unit = (
            "percent"
            if "%" in column
            else _by_instalments(level) or _by_size(bare["rate"], level["term"])
        )
        if unit is None:
            raise InputError(
                f'{file}, column "{column}": rates from {bare["rate"].min():g} to '
                f"{bare['rate'].max():g} could be percentages or fractions. "
                'Set "data.rate_unit" to percent or fraction.'
            )
        _warn_of_mixed_units(bare["rate"][bare["instalment"].isna()], unit, file, notes)
    example = "5 is 5%" if unit == "percent" else "0.05 is 5%"
    kind = 'as "rate_basis" says' if "rate_basis" in rows else "annual and nominal"
    notes.understood.append(f"{file}: rates are {kind}, and {example}.")
    return 100 if unit == "percent" else 1


def _by_instalments(rows: pd.DataFrame) -> str | None:
    usable = rows[
        rows["amount"].between(0, LARGEST_AMOUNT, inclusive="right")
        & (rows["instalment"] > 0)
        & rows["term"].between(1, LONGEST_TERM)
        & (rows["rate"] <= 100 * HIGHEST_RATE)
    ]
    if usable.empty:
        return None
    amount, term = usable["amount"].to_numpy(), usable["term"].to_numpy(np.int64)
    for unit, scale in (("percent", 100), ("fraction", 1)):
        rate = usable["rate"].to_numpy() / scale
        # Within a factor of two, so that a rate merely out of date still shows its unit.
        low, high = (level_instalment(amount, rate * factor / 12, term) for factor in (0.5, 2))
        if usable["instalment"].between(low, high).mean() > 0.5:
            return unit
    return None


def _by_size(rate: pd.Series, term: pd.Series) -> str | None:
    if rate.median() >= 1 and rate.max() >= 2:
        return "percent"
    usurious = (rate * term / 12).dropna().median() > MOST_INTEREST
    return "fraction" if rate.median() < 0.5 and rate.quantile(0.99) < 1 and not usurious else None


def _warn_of_mixed_units(unchecked: pd.Series, unit: str, file: str, notes: Notes) -> None:
    """`unchecked` are the rates with no instalment beside them to show a mistake."""
    odd = unchecked[unchecked < 0.5] if unit == "percent" else unchecked[unchecked >= 1]
    if len(odd):
        percent = odd.iloc[0] * (1 if unit == "percent" else 100)
        notes.warnings.append(
            Caution(
                f"{file}: {count_of(len(odd), 'rate')} may be in another unit than the rest; "
                f"{odd.iloc[0]:g} was read as {percent:g}% a year.",
                share=len(odd) / len(unchecked),
            )
        )
