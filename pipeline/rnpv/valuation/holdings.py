"""The loans of a history that are still outstanding, as the engine needs them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs, Positions, RiskProfiles
from rnpv.histories.contracts.stated import number
from rnpv.histories.counts import group_loans, group_name
from rnpv.histories.delinquency import roll_rates
from rnpv.histories.history import History
from rnpv.histories.outstanding import Outstanding, Standing
from rnpv.histories.overpayments import Leads
from rnpv.histories.scores import changed_features
from rnpv.model import Model
from rnpv.params import ValuationParams
from rnpv.valuation.matching import UNMATCHED, match_segments, own_risks

PERFORMING, LATE, CURED = "performing", "late", "cured default"
_FAR_FROM_SCHEDULE = 0.25


@dataclass(frozen=True)
class Holdings:
    """The loans that can be valued, and an account of those that cannot."""

    positions: Positions
    labels: pd.DataFrame
    """loan_id, segment, vintage (year) and status of each position."""
    apart: pd.DataFrame
    """loan_id, reason and balance of each loan that cannot be valued."""
    roll_rates: tuple[float, ...]
    roll_source: str
    warnings: tuple[str, ...]
    from_schedule: float
    """The balances, valued or not, that the file does not give."""

    def outlook(self, model: Model) -> Outlook:
        """What the model expects for these loans."""
        return Outlook.of(model, self.positions.ages, self.roll_rates)


def find_holdings(model: Model, history: History, params: ValuationParams) -> Holdings:
    """Each outstanding loan repays its balance on today's terms, overpaying as the model expects.

    The balance is the file's where it has one, and otherwise the schedule's. A late loan has at
    least one instalment left, and the interest that it has missed is not counted.
    """
    held = history.outstanding()
    loans, standing = held.loans, Standing.of(held)
    now, unpaid = Outstanding.of(standing), loans["unpaid"].to_numpy()
    late, balance, known = unpaid > 0, now.balance, loans["balance"].notna().to_numpy()
    segment = match_segments(model, held)
    # A balloon often takes some weeks to refinance, and is no arrears until the file says so.
    rolling_over = known & (standing.first.balloon > 0)
    rolling_over &= now.past_maturity <= history.confirmation_months
    reasons = {
        "matches no segment of the model": segment == UNMATCHED,
        "still active past its term": (segment != UNMATCHED)
        & (((now.past_maturity >= 0) & ~rolling_over) | now.unknown)
        & ~late,
    }
    valued = ~np.any(list(reasons.values()), axis=0)
    profiles = RiskProfiles(
        segment, now.age, now.remaining, unpaid, *own_risks(model, held, segment)
    )
    roll = roll_rates(history, params.late_roll_rates)
    costs = Costs(params.servicing_cost, params.prepayment_charge, model.workouts.delay)
    regular, extra = now.regular, None
    if model.overpayment.pace:
        pace = Leads.of(standing).paces(model.overpayment)
        regular, extra = regular.overpaying(pace), regular.instalment * pace
        extra = extra if now.listed is None else extra * ~now.listed.is_listed
    status = np.select([late, (loans["status"] == "default").to_numpy()], [1, 2], 0)
    labels = pd.DataFrame(
        {
            "loan_id": loans["loan_id"],
            "segment": pd.Categorical.from_codes(segment, [s.name for s in model.segments]),
            "vintage": loans["origination"] // 12,
            "status": pd.Categorical.from_codes(status, [PERFORMING, LATE, CURED]),
        }
    )
    apart = pd.concat(
        pd.DataFrame({"loan_id": loans["loan_id"][hit], "reason": reason, "balance": balance[hit]})
        for reason, hit in reasons.items()
    )
    comparable = known & valued & ~standing.changed
    return Holdings(
        Positions(profiles, now.schedules(regular), costs, extra, balance)[valued],
        labels[valued].reset_index(drop=True),
        apart.reset_index(drop=True),
        roll.rates,
        roll.source,
        warnings=(
            *_left_out(held, reasons, balance),
            *_against_schedule(balance[comparable].sum(), standing.scheduled[comparable].sum()),
            *_from_schedule(balance, valued & ~known, history),
            *_left_to_maturity(standing, now, valued),
            *changed_features(model.hazard_effects.features, held),
            *_staleness(model, history),
        ),
        from_schedule=float(balance[~known].sum()),
    )


def _left_out(held: History, reasons: dict[str, np.ndarray], balance: np.ndarray) -> list[str]:
    unmatched, overdue = reasons.values()
    warnings = []
    if unmatched.any():
        groups, group = group_loans(held)
        names = [
            group_name(row[:-1], row[-1])
            for row in groups.iloc[np.unique(group[unmatched])].to_numpy().tolist()
        ]
        warnings.append(
            f"Not valued: {count_of(int(unmatched.sum()), 'loan')} with a balance of "
            f"{balance[unmatched].sum():,.0f} that no segment of the model matches "
            f"({quoted(names)})."
        )
    if overdue.any():
        text = (
            f"Not valued: {count_of(int(overdue.sum()), 'loan')} with a balance of "
            f"{balance[overdue].sum():,.0f} still active past the term."
        )
        if held.loans["balance"][overdue].isna().any():
            text += " Where the file has no balance, one instalment is counted."
        warnings.append(text)
    return warnings


def _against_schedule(reported: float, scheduled: float) -> list[str]:
    if abs(reported - scheduled) <= _FAR_FROM_SCHEDULE * scheduled:
        return []
    return [
        f"The reported balances sum to {reported:,.0f}, where the schedules would leave "
        f"{scheduled:,.0f}. The reported ones are valued: check their column and its unit."
    ]


def _from_schedule(balance: Floats, scheduled: Bools, history: History) -> list[str]:
    if not scheduled.any():
        return []
    cause = "A rewound tape has no balances, so those" if history.rewound_from else "The balances"
    return [
        f"{cause} of {count_of(int(scheduled.sum()), 'loan')}, {balance[scheduled].sum():,.0f} in "
        "all, come from the schedule and not from the file. If borrowers have overpaid, these "
        "balances and their value are too high."
    ]


def _left_to_maturity(standing: Standing, now: Outstanding, valued: Bools) -> list[str]:
    short = valued & (standing.first.balloon <= 0) & (now.regular.balloon > 0.1 * now.balance)
    short &= number(standing.history.loans, "current_instalment") > 0
    if not (short := short & (now.remaining > 12)).any():
        return []
    return [
        f"The current instalments of {count_of(int(short.sum()), 'loan')} leave "
        f"{now.regular.balloon[short].sum():,.0f} unpaid at maturity, which is valued as a "
        "balloon. "
        'If the term was extended, give "maturity_date".'
    ]


def _staleness(model: Model, history: History) -> list[str]:
    as_of = format_month(history.as_of)
    if model.as_of in (None, as_of):
        return []
    text = (
        f"The model is as of {model.as_of} and the loans as of {as_of}, so its state of the market "
        "is that of another month"
    )
    return [f"{text} and its hazards hold hindsight." if model.as_of > as_of else f"{text}."]
