"""The loans of a history that are still outstanding, as the engine needs them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.contracts.schedules import LevelSchedules
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs, Positions, RiskProfiles
from rnpv.histories.counts import group_loans, group_name
from rnpv.histories.delinquency import roll_rates
from rnpv.histories.history import History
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

    def outlook(self, model: Model) -> Outlook:
        """What the model expects for these loans."""
        return Outlook.of(model, self.positions.ages, self.roll_rates)


def find_holdings(model: Model, history: History, params: ValuationParams) -> Holdings:
    """Each outstanding loan repays its balance over what is left of its term.

    The balance is the file's where it has one, and otherwise the schedule's. A late loan has at
    least one instalment left, and the interest that it has missed is not counted.
    """
    held = history.outstanding()
    loans = held.loans
    unpaid, term = loans["unpaid"].to_numpy(), loans["term"].to_numpy()
    late = unpaid > 0
    age = history.as_of - loans["origination"].to_numpy()
    rate, reported = loans["monthly_rate"].to_numpy(), loans["balance"].to_numpy()
    scheduled = held.schedules.balance(np.minimum(age - unpaid, term - 1))
    balance = np.where(np.isnan(reported), scheduled, reported)
    segment = match_segments(model, held)
    reasons = {
        "matches no segment of the model": segment == UNMATCHED,
        "still active past its term": (segment != UNMATCHED) & (age >= term) & ~late,
    }
    valued = ~np.any(list(reasons.values()), axis=0)
    age = np.minimum(age, term - 1)
    profiles = RiskProfiles(segment, age, term - age, unpaid, *own_risks(model, held, segment))
    roll = roll_rates(history, params.late_roll_rates)
    costs = Costs(params.servicing_cost, params.prepayment_charge)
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
    known = ~np.isnan(reported) & valued
    return Holdings(
        Positions(profiles, LevelSchedules.repaying(balance, rate, term - age), costs)[valued],
        labels[valued].reset_index(drop=True),
        apart.reset_index(drop=True),
        roll.rates,
        roll.source,
        warnings=(
            *_left_out(held, reasons, balance),
            *_against_schedule(reported[known].sum(), scheduled[known].sum()),
            *changed_features(model.hazard_effects.features, held),
            *_staleness(model, history),
        ),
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
        f"The reported balances sum to {reported:,.0f}, where level instalments would leave "
        f"{scheduled:,.0f}. The reported ones are valued: check their column and its unit."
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
