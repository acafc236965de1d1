"""The definitions in force for a reading, in words."""

from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of
from rnpv.histories.history import History
from rnpv.histories.layout import Layout
from rnpv.params import DataParams


def definitions(layout: Layout, params: DataParams, history: History) -> tuple[str, ...]:
    """What counted as default, how it was dated, and what counted as recovered."""
    unpaid, lag = count_of(history.confirmation_months, "instalment"), layout.default_lag_months
    by_arrears = f"more than {unpaid} are unpaid, or " * (
        layout.is_panel or layout.late_becomes_default or bool(history.rewound_from)
    )
    found = [
        f"A loan is in default once {by_arrears}the file says so. It defaults once, and the "
        "default dates from the first unpaid instalment"
        + f", taken as {count_of(lag, 'month')} before the date in the file" * bool(lag)
        + ".",
        "A payoff before the term is a prepayment, and one at or after it is maturity. A sold loan "
        "is followed only until its sale.",
    ]
    if history.confirmation_months:
        found.append(
            f"Months after {format_month(history.last_finished_month)} are unfinished, since their "
            "defaults cannot be confirmed yet, and are left out of the fits."
        )
    if not layout.is_panel:
        return (
            *found,
            "Recoveries have no dates, so they count as received in the month of default.",
        )
    plan = "count" if params.forbearance_defaults else "do not count"
    return (
        *found,
        f"Arrears under an assistance plan {plan} towards default.",
        "Recoveries are discounted to the month of default at the loan's own rate. A default that "
        "catches up recovers its exposure in full, less what a second default then loses.",
    )
