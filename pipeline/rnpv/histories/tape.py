"""The credit rules for a tape: each loan's status, and the month of its event."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month, parse_month
from rnpv.basics.phrases import count_of
from rnpv.contracts.schedules import LevelSchedules, Schedules
from rnpv.data_params import DataParams
from rnpv.histories.contracts.settle import Contracts
from rnpv.histories.contracts.start import last_possible_month
from rnpv.histories.contracts.stated import number
from rnpv.histories.intervals import placed_within
from rnpv.histories.outcomes import Outcomes
from rnpv.histories.workouts import awaited_workouts, tape_exposures
from rnpv.reading.faults import Faults
from rnpv.reading.fields import REPORTED_DAYS
from rnpv.reading.layouts.layout import Layout, word_key
from rnpv.reading.limits import STRAY_GAP
from rnpv.reading.notes import Notes
from rnpv.reading.tables import LoanTables

SLACK = 0.02  # of an instalment: cash a few cents short still pays it


@dataclass(frozen=True)
class _Reported:
    """What the tape says of each loan, before any rule is applied."""

    origination: pd.Series
    maturity: pd.Series
    last_due: pd.Series
    """The same, or today's maturity if that is later."""
    status: pd.Series
    """Late wherever an open loan has instalments unpaid."""
    date_field: str
    date: pd.Series
    """From `date_field`, and missing where it says nothing of the loan's event."""
    lag: pd.Series
    """Months from the first unpaid instalment to `date`."""
    months_past_due: pd.Series
    late_by_count: pd.Series
    """Late, and to be dated back from `months_past_due`."""
    stopped_paying: pd.Series
    """Any other late loan, or a default: to be dated by `date` or by the cash received."""

    @property
    def by_cash(self) -> bool:
        return self.date_field == "last_payment_date"

    @property
    def matured_undated(self) -> pd.Series:
        return (self.status == "matured") & self.date.isna()


def settle_tape(
    contracts: Contracts, tables: LoanTables, params: DataParams, faults: Faults, notes: Notes
) -> Outcomes:
    """Settle each loan's status, and date its default, payoff or sale.

    Parameters
    ----------
    contracts
        The typed rows, with their contracts settled.
    tables
        Gives the layout and the definition of default.
    params
        Of these, `as_of` is used.
    faults, notes
        Collect the loans whose dates are impossible, and what was assumed of the others.

    Returns
    -------
    The outcomes at the latest month in the data, or at `as_of` if that is later.
    """
    rows, layout, confirmation = contracts.rows, tables.layout, tables.confirmation_months
    as_of = parse_month(params.as_of) if params.as_of else 0
    reported = _reported(rows, layout)
    _reject_impossible_dates(reported, rows, faults)
    _reject_stray_dates(reported, as_of, faults)
    later = _still_to_come(reported, as_of, faults, notes)
    latest = _latest_month(reported, number(rows, "in_advance", 0), faults.sound & ~later)
    end = max(latest, as_of)
    _reject_future_maturities(reported, end, faults)

    if reported.by_cash:
        event = _events_by_cash(reported, contracts, layout, confirmation, end, notes)
    else:
        event = _events_by_date(reported, rows, end, faults, notes)
    if params.report_months > 1:
        event = _within_periods(event, reported, rows["loan_id"], params.report_months, notes)
    event = _date_delinquency_by_count(reported, event, end, faults, notes)
    status, event = _classify_payoffs(reported, event, faults, notes)
    if layout.late_becomes_default:
        status = _confirm_defaults(status, event, confirmation, end, faults, notes)
    event = event.where(status != "active", end)
    unpaid = (end - event + 1).clip(lower=1).where(status == "late", 0)
    # A tape shows every loan from its origination, and shows no cures.
    rows = rows.assign(
        status=status, event=event, unpaid=unpaid, entry_age=0, cured=False, later=later
    )
    if "forbearance" in rows:
        plans = (
            rows["forbearance"].dropna().map(word_key).isin(map(word_key, layout.forbearance_words))
        )
        rows = rows.assign(forborne=pd.Series(1.0, plans.index[plans], dtype=float))
    exposure = tape_exposures(rows, contracts.schedules, params.default_balance, notes)
    awaited = awaited_workouts(rows, faults.sound, notes)
    if params.default_balance:
        rows = rows.assign(balance_is_permanent=float(params.default_balance == "permanent"))
    if "days_past_due" in rows:
        on_book = reported.status.isin(["active", "late"]) | awaited
        rows = rows.assign(days_past_due=rows["days_past_due"].where(on_book))
        _warn_of_active_loans_past_due(rows, tables, params.grace_days, faults, notes)
    return Outcomes(rows.assign(exposure=exposure, workout_open=awaited), latest, end)


def _warn_of_active_loans_past_due(
    rows: pd.DataFrame, tables: LoanTables, grace_days: int, faults: Faults, notes: Notes
) -> None:
    """Only in a standard tape, whose days past due do not overrule its statuses."""
    heading = max(file.column(REPORTED_DAYS) for file in tables.files)
    faults.note(
        (rows["status"] == "active") & (rows["days_past_due"] > grace_days),
        notes.warnings,
        f'The column "{heading}" shows arrears for {{}} marked active. The status was believed, so '
        'the value may be wrong. To go by the days, name them in a mapping as "days_past_due".',
    )


def _reported(rows: pd.DataFrame, layout: Layout) -> _Reported:
    stated = rows["status"]
    if "event_date" in layout.columns:
        field, date = "event_date", rows["event_date"].where(stated != "active")
    else:
        field, date = "last_payment_date", rows["last_payment_date"]
    months_past_due = rows["months_past_due"].where(stated.isin(["active", "late"]))
    status = stated.mask(months_past_due > 0, "late")
    # Where a default's date is its charge-off, as in a user's mapping, a late loan has none yet.
    awaits_date = date.isna() & (layout.required is None)
    late_by_count = (status == "late") & ((months_past_due > 0) | awaits_date)
    maturity = rows["origination_date"] + rows["term"]
    still_running = number(rows, "remaining_months") > 0
    return _Reported(
        origination=rows["origination_date"],
        maturity=maturity,
        last_due=np.fmax(maturity, number(rows, "maturity")).mask(still_running, np.inf),
        status=status,
        date_field=field,
        date=date.mask(late_by_count),
        lag=pd.Series(np.where(stated == "default", layout.default_lag_months, 0), rows.index),
        months_past_due=months_past_due,
        late_by_count=late_by_count,
        stopped_paying=stated.isin(["late", "default"]) & ~late_by_count,
    )


def _reject_impossible_dates(reported: _Reported, rows: pd.DataFrame, faults: Faults) -> None:
    field, date, stopped = reported.date_field, reported.date, reported.stopped_paying
    faults.add(reported.status.isna(), "status", "is not a status.")
    faults.add(date < reported.origination, field, "is before the loan's origination.")
    faults.add(
        date.isna() & reported.status.isin(["prepaid", "sold"]),
        field,
        "leaves the payoff or sale without a date.",
    )
    if reported.by_cash:
        cash = rows["instalments_received"]
        faults.add(stopped & ~(cash >= 0), "instalments_received", "is not an amount received.")
        return
    faults.add(stopped & date.isna(), field, "leaves the first unpaid instalment without a date.")
    faults.add(
        stopped & (date == reported.origination),
        field,
        "is the origination month, when no instalment is due.",
    )
    faults.add(
        stopped & (date - reported.lag > reported.last_due),
        field,
        "is after the last instalment. Date a default at its first unpaid instalment, or set "
        '"default_lag_months" in a mapping.',
    )


def _reject_stray_dates(reported: _Reported, as_of: int, faults: Faults) -> None:
    """One mistyped year would move `as_of`, and age every open loan by years without a default."""
    dates = {"origination_date": reported.origination, reported.date_field: reported.date}
    months = np.sort(np.concatenate([d[faults.sound].dropna() for d in dates.values()]))
    tail = months[-(int(faults.sound.sum()) // 100 + 1) :]
    gaps = np.flatnonzero((np.diff(tail) > STRAY_GAP) & (tail[1:] > as_of))
    if len(gaps):
        last = int(tail[gaps[0]])
        for field, date in dates.items():
            faults.add(
                date > last,
                field,
                f"is years after the other dates, which end in {format_month(last)}. "
                'If it is right, set "as_of".',
            )


def _still_to_come(reported: _Reported, as_of: int, faults: Faults, notes: Notes) -> pd.Series:
    """Whether each loan is yet to be made. An event that is yet to happen is a fault."""
    made, date = reported.origination, reported.date
    now = last_possible_month(made[faults.sound], date[faults.sound], as_of)
    faults.add(date > now, reported.date_field, 'is in the future. If it is right, set "as_of".')
    faults.note(made > now, notes.warnings, "{} with an origination in the future: not yet valued.")
    return made > now


def _latest_month(reported: _Reported, moved_back: np.ndarray, sound: pd.Series) -> int:
    """An undated maturity counts only in a book that has run off, where it can age no loan."""
    seen = np.fmax(reported.origination + moved_back, reported.date)
    if not reported.status.isin(["active", "late"]).any():
        seen = seen.mask(reported.matured_undated, reported.maturity)
    return int(seen[sound].max()) if sound.any() else 0


def _reject_future_maturities(reported: _Reported, end: int, faults: Faults) -> None:
    faults.add(
        reported.matured_undated & (reported.maturity > end),
        "status",
        f"is impossible: the term runs past {format_month(end)}, where the data ends. "
        'Give the payoff date, or set "as_of".',
    )


def _events_by_cash(
    reported: _Reported,
    contracts: Contracts,
    layout: Layout,
    confirmation: int,
    end: int,
    notes: Notes,
) -> pd.Series:
    """The first unpaid instalment is the one after those that the cash received covers."""
    paid = _months_paid(contracts.schedules, contracts.rows["instalments_received"].to_numpy())
    first_unpaid = np.minimum(reported.origination + paid + 1, end)
    if not layout.late_becomes_default:
        # The lender says that the loan is not in default yet, which caps its delinquency.
        capped = np.maximum(first_unpaid, end - max(confirmation, 1) + 1)
        first_unpaid = first_unpaid.mask(reported.status == "late", capped)
    notes.understood.append(
        "Defaults are dated at the first unpaid instalment, worked out from the cash received."
    )
    event = reported.date.mask(reported.matured_undated, reported.maturity)
    return event.mask(reported.stopped_paying, _within_term(first_unpaid, reported))


def _months_paid(schedules: Schedules, cash: np.ndarray) -> np.ndarray:
    """The last month whose instalment the cash covers, with all before it."""
    if isinstance(schedules, LevelSchedules):
        return np.asarray(np.floor(cash / schedules.instalment + SLACK))
    paid = np.zeros(len(cash), np.int64)
    for step in 1 << np.arange(int(schedules.remaining.max()).bit_length())[::-1]:
        covered = schedules.paid(paid + step) - SLACK * schedules.payment(paid + step) <= cash
        paid += step * covered
    return paid


def _events_by_date(
    reported: _Reported, rows: pd.DataFrame, end: int, faults: Faults, notes: Notes
) -> pd.Series:
    """The file's own dates, with a charge-off moved back to the first unpaid instalment."""
    faults.note(
        (reported.status == "active") & (rows["event_date"] > end),
        notes.warnings,
        f"The event date of {{}} still active is after {format_month(end)} and was ignored. "
        'If it is the date of the tape, set "as_of".',
    )
    event = reported.date.mask(reported.matured_undated, reported.maturity)
    return event.mask(reported.lag > 0, np.maximum(event - reported.lag, reported.origination + 1))


def _within_periods(
    event: pd.Series, reported: _Reported, ids: pd.Series, months: int, notes: Notes
) -> pd.Series:
    """Events dated at the end of a period, each moved to a month of it."""
    notes.understood.append(
        f"Each event is placed at random within the {months} months up to its date, the same way "
        "in every run."
    )
    drawn = placed_within(np.maximum(event - months, reported.origination), event, ids)
    ran_out = reported.status.isin(["prepaid", "matured"]) & (event >= reported.maturity)
    return drawn.mask(ran_out | (reported.status == "late"), event)


def _date_delinquency_by_count(
    reported: _Reported, event: pd.Series, end: int, faults: Faults, notes: Notes
) -> pd.Series:
    faults.note(
        reported.late_by_count & ~(reported.months_past_due > 0),
        notes.warnings,
        "{} marked late without a date or a count of arrears: one instalment unpaid is assumed.",
    )
    first_unpaid = end + 1 - reported.months_past_due.clip(lower=1).fillna(1)
    return event.mask(reported.late_by_count, _within_term(first_unpaid, reported))


def _within_term(month: pd.Series, reported: _Reported) -> pd.Series:
    return month.clip(reported.origination + 1, reported.last_due)


def _classify_payoffs(
    reported: _Reported, event: pd.Series, faults: Faults, notes: Notes
) -> tuple[pd.Series, pd.Series]:
    """The statuses and events, once the date of each payoff has told prepayment from maturity."""
    status, paid_off = reported.status, reported.status.isin(["prepaid", "matured"])
    at_once = paid_off & (event == reported.origination)
    faults.note(
        at_once, notes.understood, "{} paid off in the origination month: counted at age 1."
    )
    event = event.mask(at_once, reported.origination + 1)
    matured = paid_off & (event >= reported.maturity)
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
    status = status.mask(paid_off, "prepaid").mask(matured, "matured")
    return status, event.mask(matured, reported.maturity)


def _confirm_defaults(
    status: pd.Series, event: pd.Series, confirmation: int, end: int, faults: Faults, notes: Notes
) -> pd.Series:
    overdue = (status == "late") & (event <= end - confirmation)
    faults.note(
        overdue,
        notes.warnings,
        f"{{}} marked late had more than {count_of(confirmation, 'instalment')} unpaid "
        f"at {format_month(end)}: counted as in default.",
    )
    return status.mask(overdue, "default")
