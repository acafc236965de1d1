"""Each loan's amount, term, instalment and rate, made exactly consistent."""

import numpy as np
import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.contracts.rates import level_instalment, level_rate
from rnpv.errors import InputError
from rnpv.histories.faults import Faults
from rnpv.histories.limits import LONGEST_TERM
from rnpv.histories.quality import Notes
from rnpv.histories.typed import TypedFile

LARGEST_AMOUNT = 1e15
HIGHEST_RATE = 10.0  # a year
RATE_TOLERANCE = 0.0025  # a year; covers a rate that was rounded for display


def annual_rates(file: TypedFile, unit: str | None, notes: Notes) -> pd.Series:
    """A file's rates as fractions. Signs, the setting, the instalments or their size decide."""
    rows, name = file.rows, file.source.name
    rate, signed = rows["rate"], rows["percent_sign"]
    bare = rows[["amount", "term", "instalment", "rate"]][(rate > 0) & ~signed]
    if bare.empty:
        return rate / 100
    if unit is None:
        unit = "percent" if "%" in file.column("rate") else _infer_unit(bare)
        if unit is None:
            raise InputError(
                f'{name}, column "{file.column("rate")}": rates from {bare["rate"].min():g} to '
                f"{bare['rate'].max():g} could be percentages or fractions. "
                'Set "data.rate_unit" to percent or fraction.'
            )
        unchecked = bare["rate"][bare["instalment"].isna()]
        odd = unchecked[unchecked < 0.5] if unit == "percent" else unchecked[unchecked >= 1]
        if len(odd):
            read = odd.iloc[0] * (1 if unit == "percent" else 100)
            notes.warnings.append(
                f"{name}: {count_of(len(odd), 'rate')} may be in another unit than the rest; "
                f"{odd.iloc[0]:g} was read as {read:g}% a year."
            )
    example = "5 is 5%" if unit == "percent" else "0.05 is 5%"
    notes.understood.append(f"{name}: rates are annual and nominal, and {example}.")
    return rate / np.where(signed | (unit == "percent"), 100, 1)


def settle_contracts(
    rows: pd.DataFrame, trust: str | None, faults: Faults, notes: Notes
) -> pd.DataFrame:
    """`instalment` and `monthly_rate` of the sound rows. `trust` settles a disagreement."""
    amount, term, instalment, rate = (rows[c] for c in ("amount", "term", "instalment", "rate"))
    faults.add(~(amount > 0), "amount", "is not an amount above zero.")
    faults.add(amount > LARGEST_AMOUNT, "amount", "is too large to be a loan.")
    faults.add(
        ~term.between(1, LONGEST_TERM), "term", f"is not a term of 1 to {LONGEST_TERM} months."
    )
    if trust == "rate":
        instalment = instalment.where(rate.isna() | (instalment > 0))
    neither = instalment.isna() & rate.isna()
    field = "instalment" if instalment.notna().any() else "rate"
    faults.add(neither, field, "leaves the loan with neither an instalment nor a rate.")
    faults.add(instalment <= 0, "instalment", "is not an instalment above zero.")
    faults.add(
        (rate < 0) | (rate > HIGHEST_RATE),
        "rate",
        f"is not a rate of 0 to {HIGHEST_RATE:.0%} a year.",
    )

    sound = faults.sound
    amount, term = amount.where(sound, 1.0), term.where(sound, 1).astype("int64")
    instalment, rate = instalment.where(sound), rate.where(sound)
    rounding = np.where(instalment % 1 == 0, 1.0, 0.01) + 1e-9
    by_rate = _instalment(amount, rate.fillna(0), term).where(rate.notna())
    possible = (instalment >= amount / term - rounding) & (
        instalment <= _instalment(amount, pd.Series(HIGHEST_RATE, rows.index), term)
    )
    implied = pd.Series(0.0, rows.index)
    earns = possible & (instalment * term > amount * (1 + 1e-12))
    if earns.any():
        implied[earns] = level_rate(*(c[earns].to_numpy() for c in (amount, instalment, term)))

    apart = ((instalment - by_rate).abs() > rounding) & (
        ((12 * implied - rate).abs() > RATE_TOLERANCE) | ~possible
    )
    use_rate = instalment.isna() | ((rate == 0) & ~apart) | (rate.notna() & (trust == "rate"))
    faults.add(
        ~use_rate & ~possible,
        "instalment",
        f"does not repay the amount over the term at any rate of 0 to {HIGHEST_RATE:.0%} a year.",
    )
    if trust is None:
        faults.add(
            apart,
            "instalment",
            'does not go with the amount, term and rate. Set "data.trust" to instalment or rate.',
        )
    elif differ := int((apart & faults.sound).sum()):
        notes.warnings.append(
            f"The rate and instalment of {count_of(differ, 'loan')} disagree; the {trust} was used."
        )
    monthly_rate = (rate.fillna(0) / 12).where(use_rate, implied)
    exact = _instalment(amount, 12 * monthly_rate, term)
    return pd.DataFrame(
        {"instalment": instalment.where(earns & ~use_rate, exact), "monthly_rate": monthly_rate}
    )


def _instalment(amount: pd.Series, annual_rate: pd.Series, term: pd.Series) -> pd.Series:
    level = level_instalment(amount.to_numpy(), annual_rate.to_numpy() / 12, term.to_numpy())
    return pd.Series(level, amount.index)


def _infer_unit(rows: pd.DataFrame) -> str | None:
    both = rows[
        rows["amount"].between(0, LARGEST_AMOUNT, inclusive="right")
        & (rows["instalment"] > 0)
        & rows["term"].between(1, LONGEST_TERM)
        & (rows["rate"] <= 100 * HIGHEST_RATE)
    ]
    for unit, scale in (("percent", 100), ("fraction", 1)) if len(both) else ():
        # Within a factor of two, so that a rate merely out of date still shows its unit.
        low, high = (
            _instalment(both["amount"], both["rate"] / scale * k, both["term"].astype("int64"))
            for k in (0.5, 2)
        )
        if both["instalment"].between(low, high).mean() > 0.5:
            return unit
    rate = rows["rate"]
    if rate.median() >= 1 and rate.max() >= 2:
        return "percent"
    return "fraction" if rate.median() < 0.5 and rate.quantile(0.99) < 1 else None
