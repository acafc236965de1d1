"""The paper's tables for a new loan, or a portfolio of loans like it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rnpv.adjustments import Adjustment
from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.loan import Loan
from rnpv.contracts.rates import effective_rate, find_roots, internal_rate
from rnpv.contracts.schedules import ListedSchedules
from rnpv.engine.draws import Draws, central_range
from rnpv.engine.forward import month_by_month
from rnpv.engine.moments import backward_moments, portfolio_variance
from rnpv.engine.outcomes import forward_moments, outcome_probabilities
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import RiskProfiles
from rnpv.model import Model
from rnpv.model.market import blend
from rnpv.model.segments import Segment

_LOWEST_RATE = -0.5
_RATES_TO_TRY = np.array([0, 0.125, 0.25, 0.5, 1, 2, 4, 10])  # annual and nominal
_NUDGE = 1e-3


@dataclass(frozen=True)
class Quote:
    """The RNPV of `loans` identical new loans. Money is for all of them, except `covariance`."""

    segment: str
    discount_rate: float
    start: str
    """B, G, or now: Bad with the model's `p_bad_now`."""
    loans: int
    contractual_npv: float
    mean: float
    sd: float
    cv: float | None
    """sd / mean; None where the mean is not positive, since a negative ratio reads as safe."""
    covariance: float
    """Between any two of the loans."""
    correlation: float | None
    cv_limit: float | None
    """The floor that `cv` approaches as the portfolio grows."""
    default_loss: float
    prepayment_loss: float
    """With `default_loss`, this makes up contractual_npv − mean."""
    break_even_rate: float | None
    """The annual nominal rate that makes the mean 0. None where no rate up to 1,000% does."""
    expected_yield: float | None
    """The annual effective discount rate that makes the mean 0."""
    mean_low: float | None
    mean_high: float | None
    break_even_low: float | None
    break_even_high: float | None
    """The ends of the 90% ranges. None for a model that does not know its errors."""


@dataclass(frozen=True)
class Application:
    """A new loan, with all that sets its risk."""

    model: Model
    segment: Segment
    contract: Loan
    features: Mapping[str, object] = field(default_factory=dict)
    adjustments: Sequence[Adjustment] = ()
    """Those that cover it."""

    @property
    def as_paid(self) -> Loan:
        """The contract as the model expects it to be paid."""
        return self.contract.as_expected(self.model.overpayment.pace, self.model.workouts.delay)

    def draws(self, term: int, seed: int, p_bad: float | None = None) -> Draws:
        """Its outlook over `term` months, with the model's errors."""
        outlook = Outlook.of_borrower(
            self.model, self.segment, term, self.features, self.adjustments
        )
        return Draws(outlook, self.model.uncertainty, [self.segment.name], seed, p_bad)


@dataclass(frozen=True)
class _Expectation:
    """What turns a new loan's schedule into expected cash."""

    loan: Loan
    chances: Floats
    """Of paying the instalment, of prepaying, of a default times its recovery, and of being on the
    book, each of shape (term, cases)."""

    @classmethod
    def of(cls, loan: Loan, outlook: Outlook) -> "_Expectation":
        """With a case for each variant of the outlook's market."""
        months = month_by_month(RiskProfiles.new_loan(loan.term), outlook)
        rows = [(month.staying, month.prepaid, month.recovered, month.on_book) for month in months]
        return cls(loan, np.array(rows).reshape(loan.term, 4, -1).swapaxes(0, 1))

    def cash(self, rates: Floats | None = None) -> Floats:
        """Expected net cash, at the loan's own rate or at an annual nominal one for each case."""
        loan = self.loan
        if rates is None:
            instalments = loan.instalments[:, None]
            owed = loan.exposure[:, None]
        else:
            instalments = loan.instalments_at(rates / 12)
            owed = ListedSchedules.of(instalments, rates / 12).exposures
        staying, prepaid, recovered, on_book = self.chances
        payoff = (1 + loan.prepayment_charge[:, None]) * owed
        at_once = staying * instalments + prepaid * payoff - on_book * loan.servicing_cost
        return loan.delay.padded(at_once) + loan.delay.spread(recovered * owed)

    def mean(self, curve: DiscountCurve, rates: Floats | None = None) -> Floats:
        """E[V] of each case."""
        return curve.present_value(self.cash(rates)) - self.loan.outlay

    def break_even(self, curve: DiscountCurve) -> Floats:
        """The annual nominal rate at which E[V] is 0, with the hazards held; NaN if none is."""
        rates = find_roots(lambda rates: self.mean(curve, rates), _LOWEST_RATE, _RATES_TO_TRY)
        return np.where(self.mean(curve, np.array([_LOWEST_RATE])) <= 0, rates, np.nan)

    def break_even_near(self, curve: DiscountCurve, rate: float) -> Floats:
        """The same where `rate` is close already, by taking E[V] as a straight line there."""
        here = self.mean(curve, np.array([rate]))
        there = self.mean(curve, np.array([rate + _NUDGE]))
        return np.asarray(rate - _NUDGE * here / np.maximum(there - here, 1e-300))


def _drawn(loan: Loan, draws: Draws) -> dict[str, _Expectation]:
    """From each start, with a case for each draw of the model. Nothing if it has no errors."""
    by_batch = []
    for batch in draws.variants():
        bad = _Expectation.of(loan, batch.starting(1.0)).chances
        good = _Expectation.of(loan, batch.starting(0.0)).chances
        by_batch.append({"B": bad, "G": good, "now": blend(batch.market.p_bad[:, 0], (bad, good))})
    return {
        start: _Expectation(loan, np.concatenate([batch[start] for batch in by_batch], axis=-1))
        for start in (by_batch[0] if by_batch else ())
    }


def quote(
    application: Application,
    discount_rates: Sequence[float],
    portfolio_sizes: Sequence[int],
    seed: int,
    in_full: Collection[float] | None = None,
) -> list[Quote]:
    """A quote for each discount rate, start and portfolio size.

    The borrower's risk stays as it is while the break-even rate is sought. That and the ranges take
    most of the time. If `in_full` names some rates, only those have them.
    """
    loan = application.as_paid
    draws = application.draws(loan.term, seed)
    market = draws.outlook.market
    risks = draws.outlook.for_new_loan(loan.term)
    starts = application.model.starts
    usual = _Expectation.of(loan, draws.outlook.from_each([*starts.values()]))
    yields = effective_rate(internal_rate(loan.outlay, usual.cash()))
    drawn = _drawn(loan, draws)
    outcomes = {
        start: outcome_probabilities(risks, market.starting(p_bad))
        for start, p_bad in starts.items()
    }
    quotes = []
    for rate in discount_rates:
        curve = DiscountCurve.flat(rate)
        by_state = backward_moments(loan, risks, market, curve)
        contractual = application.contract.contractual_npv(rate)
        overpaid = contractual - loan.contractual_npv(rate)
        scale = loan.amount + abs(contractual)
        is_full = in_full is None or rate in in_full
        break_even = usual.break_even(curve) if is_full else np.full(len(starts), np.nan)
        for case, (start, p_bad) in enumerate(starts.items()):
            forward = forward_moments(loan, risks, outcomes[start], curve)
            value, variance, covariance = map(float, vars(by_state.blend(p_bad)).values())
            mean = value - loan.outlay
            _require_agreement(forward.mean, mean, scale)
            _require_agreement(forward.variance, variance, scale**2)
            gains = mean > 1e-12 * scale
            varies = variance > (1e-12 * scale) ** 2
            mean_low = mean_high = rate_low = rate_high = math.nan
            if drawn and is_full:
                mean_low, mean_high = central_range(drawn[start].mean(curve))
                rates = drawn[start].break_even_near(curve, break_even[case])
                rate_low, rate_high = central_range(rates)
            for size in portfolio_sizes:
                sd = math.sqrt(portfolio_variance(variance, covariance, size))
                quotes.append(
                    Quote(
                        segment=application.segment.name,
                        discount_rate=rate,
                        start=start,
                        loans=size,
                        contractual_npv=size * contractual,
                        mean=size * mean,
                        sd=sd,
                        cv=sd / (size * mean) if gains else None,
                        covariance=covariance,
                        correlation=covariance / variance if varies else None,
                        cv_limit=math.sqrt(covariance) / mean if gains else None,
                        default_loss=size * forward.default_loss,
                        prepayment_loss=size * (forward.prepayment_loss + overpaid),
                        break_even_rate=_if_finite(break_even[case]),
                        expected_yield=_if_finite(yields[case]),
                        mean_low=_if_finite(size * mean_low),
                        mean_high=_if_finite(size * mean_high),
                        break_even_low=_if_finite(rate_low),
                        break_even_high=_if_finite(rate_high),
                    )
                )
    return quotes


def _if_finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _require_agreement(forward: float, backward: float, scale: float) -> None:
    if not abs(forward - backward) <= 1e-9 * scale:
        raise ArithmeticError(f"The two routes disagree: {forward!r} against {backward!r}.")
