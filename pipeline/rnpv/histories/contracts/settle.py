"""Each loan's amount, schedule and rate, made exactly consistent."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats
from rnpv.basics.phrases import key
from rnpv.contracts.schedules import Schedules
from rnpv.data_params import DataParams
from rnpv.histories.contracts.agreement import Agreement, Quoted, explanations
from rnpv.histories.contracts.columns import SHAPE, as_columns, schedules_of
from rnpv.histories.contracts.current import CURRENT, current_terms
from rnpv.histories.contracts.floating import FLOATING, floating_terms
from rnpv.histories.contracts.own import with_own_schedules
from rnpv.histories.contracts.start import place_originations
from rnpv.histories.contracts.stated import (
    check_balloons,
    check_figures,
    number,
    stated_terms,
    without_contradictions,
    without_placeholders,
    word,
)
from rnpv.histories.contracts.term_unit import counts_instalments
from rnpv.reading.faults import Faults
from rnpv.reading.limits import HIGHEST_RATE
from rnpv.reading.lookalikes import APR, MONTHLY_RATE
from rnpv.reading.notes import Notes
from rnpv.reading.tables import LoanTables


@dataclass(frozen=True)
class Contracts:
    """The typed rows with History's columns for the contract, settled for those that are sound."""

    rows: pd.DataFrame
    own_schedules: pd.DataFrame | None

    @cached_property
    def schedules(self) -> Schedules:
        """Each row's, from its origination."""
        return schedules_of(self.rows, self.own_schedules)


def settle_contracts(
    tables: LoanTables, params: DataParams, faults: Faults, notes: Notes
) -> Contracts:
    """Give each loan a schedule and a rate that repay its amount exactly.

    Parameters
    ----------
    tables
        The typed rows.
    params
        `trust` settles a disagreement between instalment and rate, or else the layout's does. So
        does `term_unit` a doubt about the term.
    faults, notes
        Collect the loans whose contract is impossible, and any warning.
    """
    trust, flows = params.trust or tables.layout.trust, tables.own_schedules
    rows = _with_rate_basis(place_originations(tables, params, faults, notes), tables, notes)
    rows = without_placeholders(rows, faults, notes)
    check_figures(rows, faults)
    listed = np.zeros(len(rows), bool) if flows is None else rows["loan_id"].isin(flows["loan_id"])
    regular = ~np.asarray(listed)
    instalment = _instalments(rows, trust, regular, faults)

    def quoted_as(in_instalments: Bools) -> Quoted:
        sound = faults.sound.to_numpy()
        unit = number(rows, "exchange_rate", 1)
        # A whole instalment may have been rounded to the unit, and any other to the cent.
        whole = np.abs(instalment / unit - np.rint(instalment / unit)) < 1e-9
        return Quoted(
            stated_terms(rows, in_instalments, sound),
            np.where(sound, instalment, np.nan),
            unit * np.where(whole, 1.0, 0.01) + 1e-9,
            np.where(sound, rows["rate"], np.nan),
            word(rows, "rate_basis", "nominal"),
        )

    unit = params.term_unit or tables.layout.term_unit
    in_instalments = counts_instalments(rows, quoted_as, unit, faults, notes)
    terms = without_contradictions(rows, quoted_as(in_instalments).terms, in_instalments, faults)
    quoted = replace(quoted_as(in_instalments), terms=terms)
    found = Agreement.of(quoted)
    x = _choose_rates(quoted, found, trust, regular, faults, notes)
    check_balloons(rows, terms, x, faults)

    schedules = terms.schedules(x)
    as_stated = terms.is_level & (x == found.by_instalment) & (x > 0)
    schedules = replace(schedules, instalment=np.where(as_stated, instalment, schedules.instalment))
    rounded = np.abs(terms.instalment(found.by_rate) - instalment) <= quoted.rounding
    if (rounded := rounded & (terms.period >= 1) & (rows["balance"] > 0).to_numpy()).any():
        rows = rows.assign(stated_rate=np.where(rounded, found.by_rate, np.nan))
    if np.any(quoted.basis == "flat"):
        rows = rows.assign(flat=quoted.basis == "flat")
    over = np.rint(number(rows, "amortisation_months", 0) / np.maximum(terms.period, 1))
    extras = {"deferral": terms.deferral, "amortisation": over * (terms.balloon == 0)}
    settled = rows.drop(
        columns=[name for name in (*SHAPE, *CURRENT, *FLOATING) if name in rows]
    ).assign(
        **as_columns(schedules),
        **{name: values.astype(np.int64) for name, values in extras.items() if values.any()},
        **current_terms(rows, terms, x, in_instalments, faults, notes),
        **floating_terms(rows, faults),
    )
    if flows is None:
        return Contracts(settled, None)
    stated = np.where(np.isnan(found.by_rate), found.by_instalment, found.by_rate)
    return Contracts(*with_own_schedules(settled, flows, stated, faults, notes))


def _with_rate_basis(rows: pd.DataFrame, tables: LoanTables, notes: Notes) -> pd.DataFrame:
    """Where nothing states it, the rate's heading may. An instalment would show a mistake."""
    heading = tables.files[0].column("rate")
    if "rate_basis" in rows or rows["instalment"].notna().any():
        return rows
    place = f'{tables.sources[0].name}, column "{heading}"'
    if re.search(MONTHLY_RATE, key(heading)) and rows["rate"].median() <= 0.05:
        notes.warnings.append(
            f'{place} was read as a rate for one month. If it is annual, write "rate_basis: '
            'nominal" in the mapping.'
        )
        return rows.assign(rate_basis="monthly")
    if re.search(f"{APR}|{MONTHLY_RATE}|flat|effective", key(heading)):
        notes.warnings.append(
            f"{place} was read as a nominal annual rate, and its name leaves a doubt. Set "
            '"rate_basis" in the mapping to nominal, effective, flat or monthly. An APR is '
            "effective in the United Kingdom and the EU."
        )
    return rows


def _instalments(rows: pd.DataFrame, trust: str | None, regular: Bools, faults: Faults) -> Floats:
    instalment, rate = rows["instalment"], rows["rate"]
    if "frequency" in rows or "first_payment_date" in rows:  # a month in which nothing is due
        instalment = instalment.mask((instalment == 0) & rate.notna())
    if trust == "rate":
        instalment = instalment.where(rate.isna() | (instalment > 0))
    field = "instalment" if instalment.notna().any() else "rate"
    neither = regular & instalment.isna() & rate.isna()
    faults.add(neither, field, "leaves the loan with neither an instalment nor a rate.")
    faults.add(regular & (instalment <= 0), "instalment", "is not an instalment above zero.")
    return np.asarray(instalment, float)


def _choose_rates(
    quoted: Quoted,
    found: Agreement,
    trust: str | None,
    regular: Bools,
    faults: Faults,
    notes: Notes,
) -> Floats:
    """The instalment's own rate wherever it has one, since cash is what counts."""
    terms, has_rate = quoted.terms, np.isfinite(quoted.rate)
    varies = terms.equal_principal | (
        (terms.interest_only > 0) & (terms.interest_only < terms.count)
    )
    faults.add(
        regular & varies & ~has_rate,
        "instalment",
        "could be any of this loan's instalments, which change over its life. Give the rate.",
    )
    _report_contradictions(quoted, found.contradicts & regular, trust, faults, notes)
    use_rate = has_rate & (
        np.isnan(quoted.instalment)
        | found.of_another_month
        | ((quoted.rate <= 0) & ~found.contradicts)
        | (trust == "rate")
    )
    x = np.where(use_rate, found.by_rate, found.by_instalment)
    too_dear = use_rate & ~(x <= HIGHEST_RATE / 12)
    faults.add(regular & too_dear, "rate", f"comes to more than {HIGHEST_RATE:.0%} a year.")
    faults.add(
        regular & np.isnan(x),
        "instalment",
        f"does not repay the amount over the term at any rate of 0 to {HIGHEST_RATE:.0%} a year. "
        'If the loan is not level and monthly, give its "frequency", "balloon" or "repayment".',
    )
    return np.where(faults.sound, np.nan_to_num(x), 0.0)


def _report_contradictions(
    quoted: Quoted, contradicts: Any, trust: str | None, faults: Faults, notes: Notes
) -> None:
    """`trust` says which figure is out of date. It cannot make a loan another kind of loan."""
    if not (contradicts := contradicts & faults.sound.to_numpy()).any():
        return
    other_kind = np.zeros(len(contradicts), bool)
    for field, value, fits in explanations(quoted[contradicts]):
        other_kind[contradicts] = fits
        # Among many stale rates a few fit another basis by chance, but none another frequency.
        if trust is None or field == "frequency" or fits.mean() > 0.5:
            faults.add(
                other_kind,
                "instalment",
                f'goes with the amount, term and rate only if "{field}" is {value}. Say so in that '
                "column, or in a mapping.",
            )
    if trust is None:
        faults.add(
            contradicts,
            "instalment",
            'does not go with the amount, term and rate. If the loan has one, give its "balloon". '
            'If this is what it pays today, call it "current_instalment", and give any new rate '
            'as "current_rate". Only if one figure is a mistake, set "data.trust" to the other.',
        )
    else:
        text = f"The rate and instalment of {{}} disagree; the {trust} was used."
        faults.note(contradicts, notes.warnings, text)
