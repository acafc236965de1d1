"""The paper's tables for a new loan, or a portfolio of loans like it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rnpv.basics.arrays import STATES, Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.loan import Loan
from rnpv.engine.break_even import Expectation
from rnpv.engine.draws import Draws, central_range
from rnpv.engine.moments import backward_moments, portfolio_variance
from rnpv.engine.outcomes import ForwardMoments, forward_moments, outcome_probabilities
from rnpv.engine.outlook import Outlook
from rnpv.model import Model
from rnpv.model.segments import Segment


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


def starts(model: Model) -> dict[str, float]:
    """Each start's name, and the chance that its first month is Bad."""
    return {"B": 1.0, "G": 0.0, "now": model.p_bad_now}


def price_segment(
    model: Model,
    segment: Segment,
    contract: Loan,
    discount_rates: Sequence[float],
    portfolio_sizes: Sequence[int],
    seed: int,
    features: Mapping[str, object],
    in_full: Collection[float] | None = None,
) -> list[Quote]:
    """One segment's quotes, for each discount rate, start and portfolio size.

    `features` fix the borrower's risk, which stays as it is while the break-even rate is sought.
    That and the ranges take most of the time. If `in_full` names some rates, only those have them.
    """
    loan = contract.as_expected(model.overpayment.pace, model.workouts.delay)
    outlook = Outlook.of_borrower(model, segment, loan.term, features)
    risks, p_bads = outlook.for_new_loan(loan.term)[..., 0], starts(model)
    usual = Expectation.of(loan, outlook.from_each([*p_bads.values()]))
    batches, yields = (
        list(Draws(outlook, model.uncertainty, [segment.name], seed).variants()),
        usual.yields(),
    )
    drawn = {s: [Expectation.of(loan, b.starting(p_bads[s])) for b in batches] for s in STATES}
    pairs = zip(batches, *drawn.values(), strict=True)
    drawn["now"] = [bad.mixed_with(good, batch.market.p_bad[:, 0]) for batch, bad, good in pairs]
    outcomes = {
        s: outcome_probabilities(risks, outlook.market.starting(p)) for s, p in p_bads.items()
    }
    quotes = []
    for rate in discount_rates:
        curve = DiscountCurve.flat(rate)
        backward = backward_moments(loan, risks, outlook.market, curve)
        is_full = in_full is None or rate in in_full
        break_even = usual.break_even(curve) if is_full else np.full(len(p_bads), np.nan)
        for case, (start, p_bad) in enumerate(p_bads.items()):
            forward = forward_moments(loan, risks, outcomes[start], curve)
            one = _OneLoan(contract, loan, rate, forward, *map(float, backward.blend(p_bad)))
            means, break_evens = _ranges(drawn[start] if is_full else [], curve, break_even[case])
            quotes += [
                Quote(
                    segment=segment.name,
                    discount_rate=rate,
                    start=start,
                    **one.portfolio(size),
                    break_even_rate=_known(break_even[case]),
                    expected_yield=_known(yields[case]),
                    mean_low=_known(size * means[0]),
                    mean_high=_known(size * means[1]),
                    break_even_low=_known(break_evens[0]),
                    break_even_high=_known(break_evens[1]),
                )
                for size in portfolio_sizes
            ]
    return quotes


@dataclass(frozen=True)
class _OneLoan:
    """One loan's exact figures by both routes, which must agree."""

    contract: Loan
    loan: Loan
    """The same, as the model expects it to be paid."""
    discount_rate: float
    forward: ForwardMoments
    present_value: float
    variance: float
    covariance: float

    @cached_property
    def _by_contract(self) -> tuple[float, float]:
        """The contractual value, and the part of it that overpayments take away."""
        whole = self.contract.contractual_npv(self.discount_rate)
        return whole, whole - self.loan.contractual_npv(self.discount_rate)

    def portfolio(self, size: int) -> dict[str, Any]:
        """The fields of `Quote` that the moments give, for `size` such loans."""
        contractual, overpaid = self._by_contract
        mean, scale = self.present_value - self.loan.outlay, self.loan.amount + abs(contractual)
        _agree(self.forward.mean, mean, scale)
        _agree(self.forward.variance, self.variance, scale**2)
        gains, varies = mean > 1e-12 * scale, self.variance > (1e-12 * scale) ** 2
        sd = math.sqrt(portfolio_variance(self.variance, self.covariance, size))
        return {
            "loans": size,
            "contractual_npv": size * contractual,
            "mean": size * mean,
            "sd": sd,
            "cv": sd / (size * mean) if gains else None,
            "covariance": self.covariance,
            "correlation": self.covariance / self.variance if varies else None,
            "cv_limit": math.sqrt(self.covariance) / mean if gains else None,
            "default_loss": size * self.forward.default_loss,
            "prepayment_loss": size * (self.forward.prepayment_loss + overpaid),
        }


def _ranges(drawn: list[Expectation], curve: DiscountCurve, break_even: float) -> Floats:
    """The ends of the range of the mean, then those of the break-even rate: shape (2, 2)."""
    if not drawn:
        return np.full((2, 2), np.nan)
    draws = np.hstack([[e.mean(curve), e.break_even_near(curve, break_even)] for e in drawn])
    return central_range(draws).T


def _known(value: Floats) -> float | None:
    return float(value) if np.isfinite(value) else None


def _agree(forward: float, backward: float, scale: float) -> None:
    if not abs(forward - backward) <= 1e-9 * scale:
        raise ArithmeticError(f"The two routes disagree: {forward!r} against {backward!r}.")
