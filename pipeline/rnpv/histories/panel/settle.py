"""From what a panel's months say of each loan to its status, event and recovery."""

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.contracts.discounting import annuity
from rnpv.errors import InputError
from rnpv.histories.faults import Faults
from rnpv.histories.history import STATUSES
from rnpv.histories.layout import Layout
from rnpv.histories.panel.gather import Gathered
from rnpv.histories.panel.recoveries import total_recoveries
from rnpv.histories.panel.rules import MATURED, PREPAID, SOLD
from rnpv.histories.quality import Notes
from rnpv.params import DataParams

_FEWEST_TO_JUDGE = 10


def settle_panel(
    rows: pd.DataFrame,
    found: Gathered,
    layout: Layout,
    params: DataParams,
    faults: Faults,
    notes: Notes,
) -> pd.DataFrame:
    """The columns that a panel adds to the loans' terms. `later` marks those still to come."""
    facts, end = found.facts, found.reduction.end
    start, term, last = rows["origination_date"], rows["term"], facts["last_month"]
    # A mortgage is reported from its closing, some months before its first instalment.
    early = "first_payment_date" in layout.columns
    if early:
        start = start.mask(last.notna() & (start > end) & (start <= end + 3), end)
    maturity, unseen = start + term, last.isna()
    just_made = unseen & (start == end) & ~(facts["first_month"] > end + 1)
    later = unseen & ~just_made & (facts["first_month"].notna() | (start > end))
    faults.add(unseen & ~just_made & ~later, "loan_id", "has no row in the monthly panel.")
    faults.add(
        (facts["clash"] > 0) | (facts["two_balances"] > 0),
        "loan_id",
        "has two rows for one month that disagree.",
    )
    faults.add(
        facts["first_month"] < start - 6 * early,
        "origination_date",
        "is after the loan's first row.",
    )
    faults.add(
        facts["last_open"] > facts["ended"], "loan_id", "is open again after its payoff or sale."
    )

    # A status that stands apart from the months is the one that the loan's last row ends in.
    final = rows["status"].astype(object).where(~(facts["rows_later"] > 0))
    ending = facts["ending"].fillna(
        final.map({"prepaid": PREPAID, "matured": MATURED, "sold": SOLD}).astype(float)
    )
    # Closed loans often stay in a panel. Their balance tells when they left.
    emptied = (facts["last_funded"] + 1).where(rows["balance"] == 0)
    left = np.fmin(emptied, last)
    if not params.as_of:
        _check_closings(
            ending.notna() & facts["ended"].isna(), (last == end) & emptied.isna(), faults.name
        )
    ended = facts["ended"].fillna(left).where(ending.notna())
    behind = np.maximum(
        facts["last_unpaid"].fillna(0), (facts["last_late"] == last) | (final == "late")
    )
    booked = (final == "default") & facts["defaulted"].isna()
    first_unpaid = facts["first_unpaid"].mask(
        booked, (last - behind + 1).where(behind > 0, left - layout.default_lag_months)
    )
    failed = first_unpaid.notna() & ~(facts["defaulted"] > ended)
    # Only a row that says so, with a balance, brings a loan back from a write-off.
    revived = (facts["last_open"] > facts["written_off"]) & emptied.isna()
    written_off = facts["written_off"].notna() & ~revived | (final == "default")
    vanished = ending.isna() & ~written_off & (last < end)
    repaid = vanished & ((last >= maturity) & (behind == 0) | (rows["balance"] == 0))
    repaid |= ending.isna() & ~written_off & emptied.notna() & (behind == 0)
    paid_off = (ending == PREPAID) | (ending == MATURED) | repaid
    sold = (ending == SOLD) | vanished & ~repaid
    ended, on_book = ended.fillna(left), ~(paid_off | sold | written_off)
    late = on_book & ~failed & (behind > 0)
    first_unpaid = first_unpaid.mask(late, end - behind + 1)
    if not early:
        faults.add(
            (failed | late) & (first_unpaid < start),
            "loan_id",
            "has more instalments unpaid than have fallen due.",
        )
    first_unpaid = np.minimum(np.maximum(first_unpaid, start + 1), maturity)
    outcomes = {
        "default": (failed, first_unpaid),
        "late": (late, first_unpaid),
        "matured": (paid_off & (ended >= maturity), maturity),
        "prepaid": (paid_off, np.maximum(ended, start + 1)),
        "sold": (sold, np.maximum(ended, start)),
    }
    which = [where for where, _ in outcomes.values()]
    status = np.select(which, list(map(STATUSES.index, outcomes)), STATUSES.index("active"))
    event = pd.Series(np.select(which, [month for _, month in outcomes.values()], end), rows.index)
    caught_up = failed & (facts["last_current"] > facts["defaulted"])
    caught_up &= ~(written_off & (facts["last_current"] > facts["written_off"].fillna(left)))
    relapsed = caught_up & (facts["relapse"].notna() | written_off)
    cured = failed & (caught_up & ~relapsed | paid_off & ~written_off)
    entry = np.minimum(np.fmax(facts["first_month"] - start - 1, 0), term)

    if not params.as_of:
        _check_last_month(last[vanished & ~repaid & ~failed], int(on_book.sum()), end, faults.name)
    gaps = facts["months_seen"] < last - facts["first_month"] + 1
    forborne = late & (facts["last_forborne"] == end)
    faults.note(
        (entry > 0) & ~later,
        notes.understood,
        "{} first seen when seasoned: at risk only from then.",
    )
    faults.note(
        repaid, notes.understood, "{} without a closing status: paid off, by the balance or term."
    )
    faults.note(
        gaps, notes.understood, "{} with months missing: taken to be on the book through the gap."
    )
    faults.note(
        cured,
        notes.understood,
        "{} caught up after default: counted once, as defaults that recover in full.",
    )
    faults.note(
        cured & on_book, notes.understood, "{} of those still on the book: also valued with it."
    )
    faults.note(
        forborne, notes.warnings, "{} in arrears under an assistance plan: valued as late loans."
    )
    faults.note(
        vanished & ~repaid & ~failed,
        notes.warnings,
        f"The rows of {{}} stop before {format_month(end)} without an outcome: counted as sold. "
        "If they were paid off or written off, the hazards are too low.",
    )
    owed = rows["instalment"] * (1 + annuity(rows["monthly_rate"], maturity - event))
    loans = rows.assign(origination_date=start, event=event, owed=owed)
    recovery, awaited = total_recoveries(loans, found, layout, params, failed & ~cured, notes)
    relapse = np.minimum(np.maximum(facts["relapse"].fillna(last), event), maturity).where(
        relapsed, event
    )
    discount = (1 + rows["monthly_rate"]) ** (event - relapse)
    owed_again = rows["instalment"] * (1 + annuity(rows["monthly_rate"], maturity - relapse))
    recovery = (recovery + owed - discount * owed_again).mask(cured, owed)
    return pd.DataFrame(
        {
            "origination_date": start,
            "status": pd.Categorical.from_codes(status, STATUSES),
            "event": event,
            "entry_age": entry,
            "unpaid": behind.where(late | cured & on_book, 0),
            "recovery": recovery.where(failed & ~(sold & ~cured & (recovery == 0))),
            "workout_open": failed & ~cured & (on_book | awaited & written_off),
            "cured": cured & on_book,
            # Agencies mask the balance in a loan's first months.
            "balance": rows["balance"].where(rows["balance"] > 0),
            "later": later,
        },
        copy=False,
    )


def _check_closings(closed: pd.Series, undated: pd.Series, name: str) -> None:
    if closed.sum() >= _FEWEST_TO_JUDGE and undated[closed].mean() > 0.5:
        raise InputError(
            f"{name}: each loan has one status in all its months, and closed loans stay to the "
            "last month, so nothing says when they closed. Give each month's status or balance."
        )


def _check_last_month(vanished: pd.Series, still_open: int, end: int, name: str) -> None:
    counts = vanished.value_counts()
    if len(counts) and counts.iloc[0] > max(still_open, _FEWEST_TO_JUDGE):
        month = format_month(counts.index[0])
        raise InputError(
            f"{name}: {counts.iloc[0]:,} open loans have their last row in {month}, and only "
            f"{still_open:,} go on to {format_month(end)}. Is a month incomplete or a date "
            f"mistyped? Set as_of to {month}, or to {format_month(end)} if they really left."
        )
