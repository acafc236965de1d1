"""Each loan's status and the month of its event, and the month that the data runs to."""

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of
from rnpv.histories.faults import Faults
from rnpv.histories.layout import Layout
from rnpv.histories.quality import Notes

SLACK = 0.02  # of an instalment: cash a few cents short still pays it
STRAY_GAP = 24  # months


def settle_outcomes(
    rows: pd.DataFrame,
    layout: Layout,
    as_of: int | None,
    confirmation_months: int,
    faults: Faults,
    notes: Notes,
) -> tuple[pd.DataFrame, int]:
    """`status`, `event` and `unpaid` of the sound rows, and the latest month in the data.

    They stand as at that month, or at `as_of` if it is later.
    """
    status, start, term = rows["status"].copy(), rows["origination_date"], rows["term"]
    maturity = start + term
    unpaid, paid_off = status.isin(["late", "default"]), status.isin(["prepaid", "matured"])
    lag = layout.default_lag_months * (status == "default")
    by_cash = "event_date" not in layout.columns
    field = "last_payment_date" if by_cash else "event_date"
    date = rows[field] if by_cash else rows[field].where(status != "active")

    faults.add(status.isna(), "status", "is not a status.")
    arrears = rows["months_past_due"].where(status.isin(["active", "late"]))
    status[arrears > 0] = "late"
    # Where a default's date is its charge-off, a late loan has no date yet.
    counted = (status == "late") & ((arrears > 0) | date.isna() & (layout.required is None))
    date, unpaid = date.mask(counted), unpaid & ~counted
    faults.add(date < start, field, "is before the loan's origination.")
    faults.add(
        date.isna() & status.isin(["prepaid", "sold"]),
        field,
        "leaves the payoff or sale without a date.",
    )
    if by_cash:
        cash = rows["instalments_received"]
        faults.add(unpaid & ~(cash >= 0), "instalments_received", "is not an amount received.")
    else:
        faults.add(
            unpaid & date.isna(), field, "leaves the first unpaid instalment without a date."
        )
        faults.add(
            unpaid & (date == start), field, "is the origination month, when no instalment is due."
        )
        faults.add(
            unpaid & (date - lag > maturity),
            field,
            "is after the last instalment. Date a default at its first unpaid instalment, or set "
            '"default_lag_months" in a mapping.',
        )
    _reject_strays({"origination_date": start, field: date}, as_of, faults)

    seen = np.fmax(start, date)
    undated = (status == "matured") & date.isna()
    if not status.isin(["active", "late"]).any():
        seen = seen.where(~undated, maturity)
    latest = int(seen[faults.sound].max()) if faults.sound.any() else 0
    end = max(latest, as_of or 0)
    faults.add(
        undated & (maturity > end),
        "status",
        f"is impossible: the term runs past {format_month(end)}, where the data ends. "
        'Give the payoff date, or set "as_of".',
    )

    event = date.where(~undated, maturity)
    if by_cash:
        paid = np.floor(rows["instalments_received"] / rows["instalment"] + SLACK)
        first_unpaid = np.minimum(start + paid + 1, end)
        if not layout.late_becomes_default:
            recent = np.maximum(first_unpaid, end - max(confirmation_months, 1) + 1)
            first_unpaid = first_unpaid.where(status != "late", recent)
        event = event.where(~unpaid, first_unpaid.clip(start + 1, maturity))
        notes.understood.append(
            "Defaults are dated at the first unpaid instalment, worked out from the cash received."
        )
    else:
        event = event.where(lag == 0, np.maximum(event - lag, start + 1))
        faults.note(
            (status == "active") & (rows[field] > end),
            notes.warnings,
            f"The event date of {{}} still active is after {format_month(end)} and was ignored. "
            'If it is the date of the tape, set "as_of".',
        )

    event = event.mask(
        counted, (end + 1 - arrears.clip(lower=1).fillna(1)).clip(start + 1, maturity)
    )
    faults.note(
        counted & ~(arrears > 0),
        notes.warnings,
        "{} marked late without a date or a count of arrears: one instalment unpaid is assumed.",
    )
    same_month = paid_off & (event == start)
    faults.note(
        same_month, notes.understood, "{} paid off in the origination month: counted at age 1."
    )
    event = event.where(~same_month, start + 1)
    matured = paid_off & (event >= maturity)
    faults.note(
        matured & (status == "prepaid"),
        notes.understood,
        "{} paid off at or after the term: counted as matured.",
    )
    faults.note(
        ~matured & (status == "matured"),
        notes.warnings,
        "{} marked matured ended before the term: counted as prepaid.",
    )
    status[paid_off] = "prepaid"
    status[matured] = "matured"
    if layout.late_becomes_default:
        overdue = (status == "late") & (event <= end - confirmation_months)
        faults.note(
            overdue,
            notes.warnings,
            f"{{}} marked late had more than {count_of(confirmation_months, 'instalment')} unpaid "
            f"at {format_month(end)}: counted as in default.",
        )
        status[overdue] = "default"
    event = event.where(~matured, maturity).where(status != "active", end)
    behind = (end - event + 1).clip(lower=1).where(status == "late", 0)
    return pd.DataFrame({"status": status, "event": event, "unpaid": behind}), latest


def _reject_strays(dates: dict[str, pd.Series], as_of: int | None, faults: Faults) -> None:
    """One mistyped year would move `as_of`, and age every open loan by years without a default."""
    months = np.sort(np.concatenate([d[faults.sound].dropna() for d in dates.values()]))
    tail = months[-(int(faults.sound.sum()) // 100 + 1) :]
    gaps = np.flatnonzero((np.diff(tail) > STRAY_GAP) & (tail[1:] > (as_of or 0)))
    if len(gaps):
        last = int(tail[gaps[0]])
        for field, date in dates.items():
            faults.add(
                date > last,
                field,
                f"is years after the other dates, which end in {format_month(last)}. "
                'If it is right, set "as_of".',
            )
