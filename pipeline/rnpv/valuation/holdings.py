"""The loans of a history that are still outstanding, as the engine needs them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats
from rnpv.basics.cautions import Caution
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.floating import floating_schedules
from rnpv.contracts.schedules import MixedSchedules
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs, Positions, RiskProfiles
from rnpv.histories.contracts.floating import resets_of
from rnpv.histories.contracts.stated import number
from rnpv.histories.counts import group_loans, group_name
from rnpv.histories.delinquency import roll_rates
from rnpv.histories.history import History
from rnpv.histories.outstanding import Outstanding, Standing
from rnpv.histories.overpayments import Leads
from rnpv.histories.scores import changed_features
from rnpv.model import Model
from rnpv.params import ValuationParams
from rnpv.valuation.matching import UNMATCHED, driver_bands, match_segments, own_risks

PERFORMING, LATE, CURED = "performing", "late", "cured default"
_FAR_FROM_SCHEDULE, _OFF, _FAR_FROM_CURVE = 0.25, 0.05, 0.015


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
    floats: Bools
    """Whether each position is a floating loan."""

    def outlook(self, model: Model) -> Outlook:
        """What the model expects for these loans."""
        return Outlook.of(model, self.positions.ages, self.roll_rates)


def find_holdings(
    model: Model, history: History, params: ValuationParams, index: DiscountCurve | None = None
) -> Holdings:
    """Each outstanding loan repays its balance on today's terms, overpaying as the model expects.

    The balance is the file's where it has one, and otherwise the schedule's. A late loan has at
    least one instalment left, and the interest that it has missed is not counted. A floating
    loan follows the forward rates of `index`, and without one stays at today's rate.
    """
    held = history.outstanding()
    loans, standing = held.loans, Standing.of(held)
    now, unpaid = Outstanding.of(standing), loans["unpaid"].to_numpy()
    late, balance, known = unpaid > 0, now.balance, loans["balance"].notna().to_numpy()
    segment = match_segments(model, held)
    # A balloon often takes some weeks to refinance, and is no arrears until the file says so.
    rolling_over = known & (standing.first.balloon > 0)
    rolling_over &= now.past_maturity <= history.confirmation_months
    matched = segment != UNMATCHED
    reasons = {
        "matches no segment of the model": ~matched,
        "still active past its term": matched & (now.past_maturity >= 0) & ~rolling_over & ~late,
        "extended, with no balance to go by": matched & now.unknown,
    }
    valued = ~np.any(list(reasons.values()), axis=0)
    profiles = RiskProfiles(
        segment,
        now.age,
        now.remaining,
        unpaid,
        *own_risks(model, held, segment),
        *driver_bands(model, held, now),
    )
    roll = roll_rates(history, params.late_roll_rates)
    costs = Costs(params.servicing_cost, params.prepayment_charge, model.workouts.delay)
    regular, extra = now.regular, None
    if model.overpayment.pace:
        pace = Leads.of(standing).paces(model.overpayment)
        regular, extra = regular.overpaying(pace), regular.instalment * pace
        extra = extra if now.listed is None else extra * ~now.listed.is_listed
    floats = np.isfinite(number(loans, "margin")) & ~(number(loans, "own_schedule") > 0)
    schedules, jumps = now.schedules(regular), []
    if index is not None and floats.any():
        floating = floating_schedules(
            now.regular[floats], resets_of(loans[floats], history.as_of), index
        )
        schedules = MixedSchedules.with_more(schedules, floats, floating)
        extra = None if extra is None else extra * ~floats
        jumps = _far_from_the_curve(now, loans, floats, index, history.as_of)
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
        Positions(profiles, schedules, costs, extra, balance)[valued],
        labels[valued].reset_index(drop=True),
        apart.reset_index(drop=True),
        roll.rates,
        roll.source,
        warnings=(
            *_left_out(held, reasons, balance),
            *_against_schedule(balance[comparable].sum(), standing.scheduled[comparable].sum()),
            *_from_schedule(balance, valued & ~known, history),
            *_off_course(standing, now, valued),
            *jumps,
            *changed_features(model.hazard_effects.features, held),
            *_staleness(model, history),
        ),
        from_schedule=float(balance[~known].sum()),
        floats=floats[valued],
    )


def _left_out(held: History, reasons: dict[str, np.ndarray], balance: np.ndarray) -> list[str]:
    unmatched, overdue, unknown = reasons.values()
    warnings: list[str] = []

    def part(hit: Bools) -> float:
        return float(balance[hit].sum() / (balance.sum() or 1))

    if unmatched.any():
        groups, group = group_loans(held)
        names = [
            group_name(row[:-1], row[-1])
            for row in groups.iloc[np.unique(group[unmatched])].to_numpy().tolist()
        ]
        warnings.append(
            Caution(
                f"Not valued: {count_of(int(unmatched.sum()), 'loan')} with a balance of "
                f"{balance[unmatched].sum():,.0f} that no segment of the model matches "
                f"({quoted(names)}).",
                share=part(unmatched),
                advice="Refit the model on a history that has them.",
            )
        )
    if overdue.any():
        text = (
            f"Not valued: {count_of(int(overdue.sum()), 'loan')} with a balance of "
            f"{balance[overdue].sum():,.0f} still active past the term."
        )
        if held.loans["balance"][overdue].isna().any():
            text += " Where the file has no balance, one instalment is counted."
        warnings.append(
            Caution(text, share=part(overdue), advice="Check their status and maturity.")
        )
    if unknown.any():
        warnings.append(
            Caution(
                f"Not valued: {count_of(int(unknown.sum()), 'loan')} extended beyond the first "
                "term, with "
                'neither a "balance" nor a "current_instalment". One instalment counts '
                "as the balance.",
                share=part(unknown),
                advice="Give either column.",
            )
        )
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
    text = (
        f"{cause} of {count_of(int(scheduled.sum()), 'loan')}, {balance[scheduled].sum():,.0f} in "
        "all, come from the schedule and not from the file. If borrowers have overpaid, these "
        "balances and their value are too high."
    )
    share = balance[scheduled].sum() / (balance.sum() or 1)
    advice = "Use that month's own tape" if history.rewound_from else 'Add a "balance" column'
    return [Caution(text, share=share, advice=f"{advice}, or check the total against your ledger.")]


def _off_course(standing: Standing, now: Outstanding, valued: Bools) -> list[str]:
    """Payments that do not repay the balance by maturity hint at a change that the file omits."""
    loans, weighty = standing.history.loans, valued & (now.remaining > 12)
    changed = (
        np.abs(number(loans, "current_instalment") / standing.first.instalment.clip(1e-300) - 1)
        > _OFF
    )
    unpriced = np.isnan(number(loans, "current_rate"))
    listed = number(loans, "own_schedule", 0) > 0
    doubts = {
        "The current instalments of {} do not repay the balance by maturity, so the rest is valued "
        'as a balloon. If the rate or term changed, give "current_rate" or "maturity_date".': (
            weighty & changed & (now.off_course < -_OFF)
        ),
        "The current instalments of {} repay the balance early, and were valued so. If the rate "
        'rose, give "current_rate". If they hold tax or insurance, take that out.': (
            weighty & changed & unpriced & (now.off_course > _OFF)
        ),
        "The own schedules of {} repay less than the balance, so the rest is valued with the last "
        "payment. Check that they are complete.": (
            valued & listed & (standing.owed > (1 + _OFF) * standing.scheduled)
        ),
    }
    return [
        Caution(
            text.format(count_of(int(hit.sum()), "loan")),
            share=now.balance[hit].sum() / (now.balance.sum() or 1),
        )
        for text, hit in doubts.items()
        if hit.any()
    ]


def _far_from_the_curve(
    now: Outstanding, loans: pd.DataFrame, floats: Bools, index: DiscountCurve, as_of: int
) -> list[str]:
    """A loan that was reset lately should pay about the curve's short rate plus its margin."""
    resets, short = resets_of(loans, as_of), index.forward_rates[0]
    due = np.clip(short + resets.margin, resets.floor, resets.cap)
    gap = 12 * now.regular.monthly_rate - due
    far = floats & (resets.wait + resets.every <= 6) & (np.abs(gap) > _FAR_FROM_CURVE)
    if not now.balance[far].any():
        return []
    mean = 100 * np.average(gap[far], weights=now.balance[far])
    move = f"{'fall' if mean > 0 else 'rise'} by {abs(mean):.1f} points"
    return [
        Caution(
            f"The rates of {count_of(int(far.sum()), 'floating loan')} {move} at their next "
            "reset, to the curve's short rate plus the margin.",
            share=now.balance[far].sum() / now.balance.sum(),
            advice="Check the margin's unit. For another index, such as prime, add its gap "
            "above the curve to the margin.",
        )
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
