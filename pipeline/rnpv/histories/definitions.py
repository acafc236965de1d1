"""The definitions in force for a reading, in words."""

from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of
from rnpv.data_params import DataParams
from rnpv.histories.history import History
from rnpv.histories.ledger.accounts import REGULAR_MONTHS, SHORTFALL
from rnpv.reading.layouts.layout import Layout


def definitions(layout: Layout, params: DataParams, history: History) -> tuple[str, ...]:
    """What counted as default, how it was dated, and what counted as recovered."""
    sentences = [
        _default(layout, history),
        "A payoff before the term is a prepayment, and one at or after it is maturity. A sold loan "
        "is followed only until its sale.",
    ]
    if layout.note:
        sentences.append(layout.note)
    if "days_past_due" in layout.columns:
        sentences.append(f"A loan is not late until more than {params.grace_days} days past due.")
    if history.confirmation_months:
        sentences.append(
            f"Months after {format_month(history.last_finished_month)} are unfinished, since their "
            "defaults cannot be confirmed yet. Only their arrears and payoffs count."
        )
    if layout.by_payments:
        sentences.append(
            f"Arrears are worked out from the cash against the schedule. A payment that is no more "
            f"than {SHORTFALL:.0%} short counts as made, and after {REGULAR_MONTHS} in a row any "
            "arrears count as put off to the end. Cash after a default is a recovery, unless the "
            "loan cures."
        )
    elif not layout.is_panel:
        return (
            *sentences,
            "Recoveries have no dates, so how long they take is read from defaults of different "
            "ages.",
        )
    plan = "count" if params.forbearance_defaults else "do not count"
    return (
        *sentences,
        f"Arrears under an assistance plan {plan} towards default.",
        "Recoveries count in the month in which they came. A default that "
        "catches up recovers its exposure in full, less what a second default then loses.",
    )


def _default(layout: Layout, history: History) -> str:
    trigger = "the file says so"
    if layout.is_panel or layout.is_ledger or layout.late_becomes_default or history.rewound_from:
        unpaid = count_of(history.confirmation_months, "instalment")
        trigger = f"it has more than {unpaid} unpaid, or {trigger}"
    date = "the first unpaid instalment"
    if lag := layout.default_lag_months:
        date += f", taken as {count_of(lag, 'month')} before the date in the file"
    return (
        f"A loan is in default once {trigger}. It defaults once, and the default dates from {date}."
    )
