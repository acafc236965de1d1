"""Ranges for a book's figures: each is worked out again under every draw of the model."""

from dataclasses import replace

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.engine.book import ECL_MONTHS, Book
from rnpv.engine.cash import expected_cash
from rnpv.engine.draws import central_range, variants
from rnpv.engine.outlook import Outlook
from rnpv.engine.schedules import internal_rate
from rnpv.engine.systematic import dense_variance
from rnpv.model import Model
from rnpv.valuation.book_value import BookValue

_COHORT_MONTHS, _DENSE_COHORTS, _OUTCOMES = 20_000, 16, 2000


def with_ranges(found: BookValue, model: Model, book: Book, rnpv: Floats, seed: int) -> BookValue:
    """Add the ranges, given the simulated values `rnpv` under the model itself.

    A draw's deviation scales the exact one: the systematic part as on a sample of the cohorts, and
    the diversifiable variance with the lifetime loss. Its distribution is the model's own, moved
    to the draw's mean and stretched to its deviation.
    """
    if model.uncertainty is None:
        note = "No ranges are given: the model does not say how uncertain its parameters are."
        return replace(found, warnings=(*found.warnings, note))
    cohorts, few = book.cohorts.within(_COHORT_MONTHS), book.cohorts.thinned(_DENSE_COHORTS)
    monthly = 1 / book.discount - 1

    def figures(outlook: Outlook) -> Floats:
        cash = expected_cash(cohorts, outlook)
        losses = cash.credit_loss[:ECL_MONTHS].sum(axis=0), cash.credit_loss.sum(axis=0)
        spread = dense_variance(few, outlook, book.discount)
        return np.array([cash.present_value(monthly), *losses, spread, *cash.net])

    batches = variants(model, book.outlook, [s.name for s in model.segments], seed)
    if found.start != "now":
        batches = (batch.starting(book.outlook.p_bad[0]) for batch in batches)
    usual, drawn = figures(book.outlook)[:, None], np.hstack([figures(b) for b in batches])
    mean = found.mean + drawn[0] - usual[0]
    soon, ever, market = (
        drawn[row] / usual[row] if usual[row] > 0 else np.ones_like(mean) for row in (1, 2, 3)
    )
    sd = np.sqrt(found.systematic_sd**2 * market + found.diversifiable_sd**2 * ever)
    stretch = sd / found.sd if found.sd > 0 else np.ones_like(sd)
    centred = np.quantile(rnpv, (np.arange(_OUTCOMES) + 0.5) / _OUTCOMES) - found.mean
    outcomes = mean[:, None] + stretch[:, None] * centred
    draws = {
        "present_value": mean + found.balance,
        "mean": mean,
        "sd": sd,
        "ecl_12_months": found.ecl_12_months * soon,
        "ecl_lifetime": found.ecl_lifetime * ever,
        "chance_of_loss": (outcomes < -1e-9 * found.balance).mean(axis=1),
        "outcome": outcomes.ravel(),
    }
    if found.expected_yield is not None:
        flows = np.hstack([usual[4:], drawn[4:]]).T
        own, *others = (internal_rate(cohorts.balance[0].sum(), cash) for cash in flows)
        if own is not None and None not in others:
            growth = (1 + np.array(others, float)) / (1 + own)
            draws["expected_yield"] = (1 + found.expected_yield) * growth**12 - 1
    tail = found.tail.copy()
    for measure in ("value_at_risk", "expected_shortfall"):
        ends = central_range(np.outer(tail[measure], stretch))
        tail[f"{measure}_low"], tail[f"{measure}_high"] = ends
    ranges = {name: central_range(values).tolist() for name, values in draws.items()}
    return replace(found, tail=tail, ranges={k: (low, high) for k, (low, high) in ranges.items()})
