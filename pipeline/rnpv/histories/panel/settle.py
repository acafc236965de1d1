"""From what a panel's months say of each loan to its status, event and recovery."""

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.data_params import DataParams
from rnpv.histories.contracts.settle import Contracts
from rnpv.histories.outcomes import Outcomes
from rnpv.histories.panel.delinquency import (
    Cures,
    Delinquency,
    find_cures,
    find_delinquency,
    last_in_arrears,
    roll_rates,
)
from rnpv.histories.panel.exits import (
    Exits,
    check_closings_are_dated,
    check_last_month_is_whole,
    check_last_report_is_whole,
    find_exits,
    last_report,
)
from rnpv.histories.panel.observation import Observation, observe
from rnpv.histories.panel.recoveries import PanelDefaults, settle_recoveries
from rnpv.histories.workouts import panel_exposures, panel_keeps_balances
from rnpv.reading.faults import Faults
from rnpv.reading.fields import STATUSES
from rnpv.reading.notes import Notes
from rnpv.reading.panel.gather import PanelMonths
from rnpv.reading.tables import LoanTables


def settle_panel(
    contracts: Contracts, tables: LoanTables, params: DataParams, faults: Faults, notes: Notes
) -> Outcomes:
    """Settle each loan's status, the month of its event, and its recovery.

    Parameters
    ----------
    contracts
        The typed rows, with their contracts settled.
    tables
        Those of a panel: what its months show of each row.
    params
        Of these, `as_of` and those on recoveries, balances and vanished loans are used.
    faults, notes
        Collect the loans whose months are impossible, and what was assumed of the others.

    Returns
    -------
    The outcomes at `as_of`, or without one at the panel's last month.
    """
    rows, months, layout = contracts.rows, tables.panel, tables.layout
    assert months is not None
    seen = observe(rows, months, layout, faults)
    last = last_report(rows, months.facts)
    vanishing = params.vanished or layout.vanished
    exits = find_exits(last, months, seen, rows["loan_id"], vanishing)
    delinquency = find_delinquency(last, exits, seen, tables, faults)
    cures = find_cures(delinquency, last, exits, seen, tables)
    # A user who sets `as_of` has said where the panel ends.
    if not params.as_of:
        check_closings_are_dated(last, months, faults.name)
        check_last_month_is_whole(exits, delinquency.defaulted, months, faults.name)
        if vanishing:
            check_last_report_is_whole(exits, seen, months, faults.name)
    _note_assumptions(seen, exits, cures, months, faults, notes)
    _warn_of_doubts(delinquency, cures, months, faults, notes)
    _note_vanished(
        exits.vanished & ~delinquency.defaulted if not vanishing else exits.vanished,
        vanishing,
        months.end,
        faults,
        notes,
    )

    status, event = _status_and_event(seen, exits, delinquency, months.end)
    loans = rows.assign(origination_date=seen.origination, status=status, event=event)
    convention = None if layout.by_payments else params.default_balance
    exposure = panel_exposures(loans, contracts.schedules, months, convention)
    loans = loans.assign(exposure=exposure.where(delinquency.defaulted))
    is_reported = months.facts["last_month"] == months.end
    # Agencies mask the balance in a loan's first months.
    balance = rows["balance"].where((rows["balance"] > 0) & is_reported)
    is_permanent = panel_keeps_balances(balance, months, convention, notes)
    is_carried = balance.notna() & (not is_permanent)
    workouts = PanelDefaults(
        loans, contracts.schedules, cures, exits, last, is_carried, is_permanent
    )
    recoveries = settle_recoveries(workouts, months, layout, params, notes)
    cured_on_book = cures.cured & exits.on_book
    loans = loans.assign(
        entry_age=seen.entry_age,
        unpaid=last.unpaid.where(delinquency.late | cured_on_book, 0),
        recovery=recoveries.amount,
        workout_open=recoveries.workout_open,
        closed=recoveries.closed,
        written_off=recoveries.written_off,
        sold=recoveries.written_off.where(exits.sold & ~exits.written_off),
        **recoveries.second_defaults,
        days_past_due=months.facts["last_days"].where(exits.on_book & is_reported).astype(float),
        last_in_arrears=last_in_arrears(delinquency, months.facts),
        cured=cured_on_book,
        balance=balance,
        balance_is_permanent=1.0 if is_permanent else np.nan,
        later=seen.later,
        forborne=np.where(months.facts["last_forborne"] == months.end, 1.0, np.nan),
    )
    rates = roll_rates(months.rolls, tables.confirmation_months)
    return Outcomes(loans, months.latest, months.end, rates, recoveries.receipts)


def _status_and_event(
    seen: Observation, exits: Exits, delinquency: Delinquency, end: int
) -> tuple[pd.Categorical, np.ndarray]:
    """The first outcome that applies decides, and a loan with none is active."""
    outcomes = {
        "default": (delinquency.defaulted, delinquency.first_unpaid),
        "late": (delinquency.late, delinquency.first_unpaid),
        "matured": (exits.paid_off & (exits.month >= seen.maturity), seen.maturity),
        "prepaid": (exits.paid_off, np.maximum(exits.month, seen.origination + 1)),
        "sold": (exits.sold, np.maximum(exits.month, seen.origination)),
    }
    applies = [where for where, _ in outcomes.values()]
    codes = np.select(applies, list(map(STATUSES.index, outcomes)), STATUSES.index("active"))
    event = np.select(applies, [month for _, month in outcomes.values()], end)
    return pd.Categorical.from_codes(codes, STATUSES), event


def _note_assumptions(
    seen: Observation, exits: Exits, cures: Cures, months: PanelMonths, faults: Faults, notes: Notes
) -> None:
    facts = months.facts
    left_truncated = (seen.entry_age > 0) & ~seen.later
    has_gaps = facts["months_seen"] < (facts["last_month"] - facts["first_month"]) // seen.step + 1
    for loans, sentence in (
        (left_truncated, "{} first seen when seasoned: at risk only from then."),
        (exits.payoff_inferred, "{} without a closing status: paid off, by the balance or term."),
        (
            seen.step > 1,
            "{} not reported every month. An event that arrears do not date is placed at random "
            "between two reports, the same way in every run.",
        ),
        (
            has_gaps & ~exits.written_off,
            "{} with months missing: taken to be on the book through the gap.",
        ),
        (
            cures.cured,
            "{} caught up after default: counted once, as defaults that recover in full.",
        ),
        (cures.cured & exits.on_book, "{} of those still on the book: also valued with it."),
    ):
        faults.note(loans, notes.understood, sentence)


def _warn_of_doubts(
    delinquency: Delinquency, cures: Cures, months: PanelMonths, faults: Faults, notes: Notes
) -> None:
    faults.note(
        delinquency.late & (months.facts["last_forborne"] == months.end),
        notes.warnings,
        "{} in arrears under an assistance plan: valued as late loans.",
    )
    faults.note(
        cures.unexplained,
        notes.warnings,
        "{} closed while in default, and the file shows no write-off or recovery of any loan. What "
        "they recovered is not known: give a column of recoveries, or state --recovery.",
    )


def _note_vanished(
    vanished: pd.Series, meaning: str | None, end: int, faults: Faults, notes: Notes
) -> None:
    start = f"The rows of {{}} stop before {format_month(end)} without an outcome: counted as"
    if meaning is None:
        advice = (
            "If they were paid off or written off, the hazards are too low: set "
            '"data.vanished" to repaid or by_arrears.'
        )
        faults.note(vanished, notes.warnings, f"{start} sold. {advice}")
    else:
        outcome = meaning.replace(
            "by_arrears", "written off if in arrears, and otherwise as repaid"
        )
        faults.note(vanished, notes.understood, f"{start} {outcome}.")
