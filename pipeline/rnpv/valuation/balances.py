"""Checks on the balances that were valued: the tie-out to the file, and the doubts about them."""

import math
from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Bools
from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of, quoted
from rnpv.histories.contracts.floating import resets_of
from rnpv.histories.contracts.stated import number
from rnpv.histories.counts import group_loans, group_name
from rnpv.valuation.portfolio import NO_BALANCE, PAST_TERM, Portfolio
from rnpv.valuation.projection import Projection
from rnpv.valuation.selection import NO_SEGMENT

_FAR_FROM_SCHEDULE = 0.25
_OFF_COURSE = 0.05
_FAR_FROM_CURVE = 0.015
_RESET_LATELY = 6  # months


@dataclass(frozen=True)
class TieOut:
    """performing + late + defaulted + not_valued = file + from_schedule."""

    performing: float = 0.0
    late: float = 0.0
    defaulted: float = 0.0
    not_valued: float = 0.0
    """Open loans that cannot be valued, with `closed` and `rejected`."""
    closed: float = 0.0
    """In loans that were paid off or sold, and still show a balance."""
    rejected: float = 0.0
    """In rows that were rejected, and in loans that are yet to be made."""
    from_schedule: float = 0.0
    """In open loans for which the file has no balance."""
    file: float | None = None
    """The sum of the file's own balances, if it has any."""

    @property
    def total(self) -> float:
        """Of the four parts."""
        return self.performing + self.late + self.defaulted + self.not_valued


def tie_out(projection: Projection) -> TieOut:
    """Each part is summed on its own, and together they must reach the file's total."""
    read = projection.portfolio.history.loans
    stated = projection.portfolio.history.file_balance
    valued = projection.loans
    ended = read["status"].isin(["prepaid", "matured", "sold"])
    closed = math.fsum(read["balance"][ended].dropna())
    rejected = stated.rejected if stated else 0.0
    parts = TieOut(
        performing=math.fsum(valued["balance"][valued["unpaid"] == 0]),
        late=math.fsum(valued["balance"][valued["unpaid"] > 0]),
        defaulted=math.fsum(projection.defaulted.loans["balance"]),
        not_valued=math.fsum(projection.not_valued["balance"]) + closed + rejected,
        closed=closed,
        rejected=rejected,
        from_schedule=float(projection.portfolio.loans.query("not reported")["balance"].sum()),
        file=stated.total if stated else None,
    )
    size = read["balance"].abs().sum() + abs(rejected) + parts.from_schedule
    if stated and not abs(parts.total - parts.from_schedule - stated.total) <= 1e-7 * size + 0.01:
        raise ArithmeticError("The balances do not add up to the file's own total.")
    return parts


def doubts(projection: Projection) -> list[str]:
    """The warnings about the loans that were left out, and about the others' balances and terms."""
    portfolio = projection.portfolio
    valued = portfolio.loans.index.isin(projection.placement.rows)
    return [
        *_left_out(projection),
        *_overdue_balloons(portfolio, valued),
        *_against_schedule(portfolio, valued),
        *_from_schedule(portfolio, valued),
        *_off_course(portfolio, valued),
        *_far_from_the_curve(projection),
    ]


def _caution(portfolio: Portfolio, chosen: Bools, text: str, advice: str = "") -> list[str]:
    """One about some loans, if there are any. The text may hold their {loans} and {balance}."""
    balance = portfolio.loans["balance"]
    theirs = float(balance[chosen].sum())
    loans = count_of(int(chosen.sum()), "loan")
    text = text.replace("{loans}", loans, 1).replace("{balance}", f"{theirs:,.0f}", 1)
    share = theirs / (balance.sum() or 1)
    return [Caution(text, share=share, advice=advice)] if chosen.any() else []


def _left_out(projection: Projection) -> list[str]:
    portfolio = projection.portfolio
    if projection.not_valued.empty:
        return []
    reason = projection.not_valued["reason"].reindex(portfolio.loans.index).to_numpy()
    groups, group = group_loans(portfolio.held)
    unmatched = groups.iloc[np.unique(group[reason == NO_SEGMENT])].to_numpy().tolist()
    names = [group_name(labels, term) for *labels, term in unmatched]
    past_term = "Not valued: {loans} with a balance of {balance} still active past the term."
    if not portfolio.loans["reported"][reason == PAST_TERM].all():
        past_term += " Where the file has no balance, one instalment is counted."
    return [
        *_caution(
            portfolio,
            reason == NO_SEGMENT,
            "Not valued: {loans} with a balance of {balance} that no segment of the model matches "
            f"({quoted(names)}).",
            "Refit the model on a history that has them.",
        ),
        *_caution(portfolio, reason == PAST_TERM, past_term, "Check their status and maturity."),
        *_caution(
            portfolio,
            reason == NO_BALANCE,
            'Not valued: {loans} extended beyond the first term, with neither a "balance" nor a '
            '"current_instalment". One instalment counts as the balance.',
            "Give either column.",
        ),
    ]


def _overdue_balloons(portfolio: Portfolio, valued: Bools) -> list[str]:
    loans = portfolio.loans
    return _caution(
        portfolio,
        valued & np.asarray((loans["overdue"] > 0) & (loans["unpaid"] == 0)),
        "Valued as performing and due next month: {loans} with a balloon of {balance} unpaid past "
        "maturity. The allowance takes that as arrears. Unless a refinancing is under way, the "
        "value is too high and the credit loss too low.",
        "Mark them late, or give their new maturity.",
    )


def _against_schedule(portfolio: Portfolio, valued: Bools) -> list[str]:
    comparable = valued & portfolio.loans["reported"] & ~portfolio.standing.changed
    reported = portfolio.loans["balance"][comparable].sum()
    scheduled = portfolio.standing.scheduled[comparable].sum()
    if abs(reported - scheduled) <= _FAR_FROM_SCHEDULE * scheduled:
        return []
    return [
        f"The reported balances sum to {reported:,.0f}, where the schedules would leave "
        f"{scheduled:,.0f}. The reported ones are valued: check their column and its unit."
    ]


def _from_schedule(portfolio: Portfolio, valued: Bools) -> list[str]:
    is_rewound = portfolio.history.rewound_from is not None
    whose = "A rewound tape has no balances, so those" if is_rewound else "The balances"
    remedy = "Use that month's own tape" if is_rewound else 'Add a "balance" column'
    return _caution(
        portfolio,
        valued & ~portfolio.loans["reported"].to_numpy(),
        whose + " of {loans}, {balance} in all, come from the schedule and not from the file. If "
        "borrowers have overpaid, these balances and their value are too high.",
        f"{remedy}, or check the total against your ledger.",
    )


def _off_course(portfolio: Portfolio, valued: Bools) -> list[str]:
    """Payments that do not repay the balance by maturity hint at a change that the file omits."""
    loans = portfolio.held.loans
    standing = portfolio.standing
    against_first = number(loans, "current_instalment") / standing.first.instalment.clip(1e-300)
    changed = valued & (portfolio.terms.remaining > 12) & (np.abs(against_first - 1) > _OFF_COURSE)
    has_no_rate = np.isnan(number(loans, "current_rate"))
    listed = valued & (number(loans, "own_schedule", 0) > 0)
    return [
        *_caution(
            portfolio,
            changed & (portfolio.terms.off_course < -_OFF_COURSE),
            "The current instalments of {loans} do not repay the balance by maturity, so the rest "
            'is valued as a balloon. If the rate or term changed, give "current_rate" or '
            '"maturity_date".',
        ),
        *_caution(
            portfolio,
            changed & has_no_rate & (portfolio.terms.off_course > _OFF_COURSE),
            "The current instalments of {loans} repay the balance early, and were valued so. If "
            'the rate rose, give "current_rate". If they hold tax or insurance, take that out.',
        ),
        *_caution(
            portfolio,
            listed & (standing.owed > (1 + _OFF_COURSE) * standing.scheduled),
            "The own schedules of {loans} repay less than the balance, so the rest is valued with "
            "the last payment. Check that they are complete.",
        ),
    ]


def _far_from_the_curve(projection: Projection) -> list[str]:
    """A loan that was reset lately should pay about the curve's short rate plus its margin."""
    portfolio = projection.portfolio
    index = projection.assumptions.rates.index
    floats = portfolio.loans["floats"].to_numpy()
    if index is None or not floats.any():
        return []
    balance = portfolio.terms.balance
    resets = resets_of(portfolio.held.loans, portfolio.history.as_of)
    due = np.clip(index.forward_rates[0] + resets.margin, resets.floor, resets.cap)
    gap = 12 * portfolio.terms.regular.monthly_rate - due
    far = floats & (resets.wait + resets.every <= _RESET_LATELY) & (np.abs(gap) > _FAR_FROM_CURVE)
    if not balance[far].any():
        return []
    points = 100 * np.average(gap[far], weights=balance[far])
    return _caution(
        portfolio,
        far,
        f"The rates of {count_of(int(far.sum()), 'floating loan')} "
        f"{'fall' if points > 0 else 'rise'} by {abs(points):.1f} points at their next reset, to "
        "the curve's short rate plus the margin.",
        "Check the margin's unit. For another index, such as prime, add its gap above the curve to "
        "the margin.",
    )
