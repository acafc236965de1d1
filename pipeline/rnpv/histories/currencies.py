"""Amounts in several currencies are never added: one is chosen, or all are converted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of, listing
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.reading.faults import Faults
from rnpv.reading.fields import AMOUNTS, LATEST
from rnpv.reading.notes import Notes
from rnpv.reading.tables import LoanTables


def in_one_currency(
    tables: LoanTables, params: DataParams, faults: Faults, notes: Notes
) -> LoanTables:
    """The tables with every amount in the currency of the results, and each row's `exchange_rate`.

    Without exchange rates, the loans in other currencies than `params.currency` are left out.
    """
    rows, chosen, rates = tables.rows, params.currency, params.exchange_rates
    name = tables.sources[0].name
    if "currency" not in rows or rows["currency"].isna().all():
        if len(signs := sorted({sign for file in tables.files for sign in file.currencies})) > 1:
            raise InputError(
                f"{name}: the amounts are in {listing(signs)}, which cannot be added. Give each "
                'loan its "currency", or value them apart.'
            )
        if rates:
            raise InputError(f'{name}: "data.exchange_rates" needs a column "currency".')
        return tables
    currency = rows["currency"].astype(object)
    found = sorted(currency.dropna().unique())
    if len(found) == 1:
        blank = f"{{}} without a currency: taken to be in {found[0]}, like the others."
        faults.note(currency.isna(), notes.warnings, blank)
        currency = currency.fillna(found[0])
    faults.add(currency.isna(), "currency", "is not a currency, and the file has several.")
    if rates:
        rates = rates | ({chosen: 1.0} if chosen else {})
        if missing := [code for code in found if code not in rates]:
            raise InputError(f'{name}: "data.exchange_rates" has no rate for {listing(missing)}.')
        at = listing([f"{rates[code]:g} for {code}" for code in found], 20)
        notes.understood.append(f"Amounts of every date were converted at {at}.")
        return _scaled(tables, currency.map(rates).astype(float))
    if chosen is None and len(found) > 1:
        raise InputError(
            f"{name}: the loans are in {listing(found, 8)}, which cannot be added. Choose one with "
            f"--currency {found[0]}, or give what each is worth in params.yaml:\n  data:\n"
            f"    exchange_rates: {{{found[0]}: 1, {found[1]}: RATE}}"
        )
    if chosen and chosen not in found:
        raise InputError(f"{name}: no loan is in {chosen}. The file has {listing(found, 8)}.")
    others = currency.notna() & (currency != (chosen or found[0]))
    notes.understood.append(f"Amounts are in {chosen or found[0]}.")
    if not others.any():
        return tables
    faults.leave_out(others)
    counts = [
        f"{count_of(n, 'loan')} in {c}" for c, n in sorted(currency[others].value_counts().items())
    ]
    notes.warnings.append(
        Caution(f"Only {chosen} is read. Left out: {listing(counts, 8)}.", "nothing")
    )
    return _scaled(tables, pd.Series(np.where(currency == chosen, 1.0, np.nan), rows.index))


def _scaled(tables: LoanTables, rate: pd.Series) -> LoanTables:
    rows, panel = tables.rows, tables.panel
    money = {name: rows[name] * rate for name in rows if name.removeprefix(LATEST) in AMOUNTS}
    if "feature:amount" in rows:
        money["feature:amount"] = money["amount"]
    if panel and (flows := panel.recoveries) is not None:
        flows = flows.assign(recovery=flows["recovery"] * rate.to_numpy()[flows["loan"]])
        panel = replace(panel, recoveries=flows)
    return replace(tables, rows=rows.assign(**money, exchange_rate=rate), panel=panel)
