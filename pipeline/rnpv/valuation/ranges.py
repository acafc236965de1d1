"""Ranges for a book's figures: each is worked out again under every draw of the model."""

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.rates import effective_rate, internal_rate
from rnpv.engine.draws import central_range
from rnpv.engine.forward import expected_cash
from rnpv.engine.outlook import Outlook
from rnpv.engine.systematic import dense_variance
from rnpv.valuation.projection import Projection

_COHORT_MONTHS = 20_000
_DENSE_COHORTS = 16


def find_ranges(projection: Projection) -> dict[str, tuple[float, float]]:
    """The 90% ranges by figure; none for a model that does not know its errors.

    Each draw is worked out on a sample of the cohorts, as a change from the exact figure. The
    diversifiable variance moves with the lifetime loss.
    """
    sample = projection.placement.cohorts.within(_COHORT_MONTHS)
    few = projection.placement.cohorts.thinned(_DENSE_COHORTS)

    def figures(outlook: Outlook) -> dict[str, Floats]:
        cash = expected_cash(sample, outlook)
        return {
            "present_value": projection.measure.total(cash),
            "ecl_12_months": cash.ecl_12_months,
            "ecl_lifetime": cash.ecl_lifetime,
            "systematic": dense_variance(few, outlook, projection.measure),
            "growth": 1 + effective_rate(internal_rate(sample.balance[0].sum(), cash.net)),
        }

    batches = [figures(batch) for batch in projection.draws.variants()]
    if not batches:
        return {}
    usual = figures(projection.outlook)
    drawn = {name: np.hstack([batch[name] for batch in batches]) for name in usual}

    def ratio(name: str) -> Floats:
        return drawn[name] / usual[name] if usual[name] > 0 else np.ones_like(drawn[name])

    totals = projection.totals
    change = drawn["present_value"] - usual["present_value"]
    systematic = totals.systematic * ratio("systematic")
    diversifiable = totals.diversifiable * ratio("ecl_lifetime")
    draws = {
        "present_value": projection.present_value + change,
        "mean": projection.mean + change,
        "sd": np.sqrt(systematic + diversifiable),
        "ecl_12_months": projection.ecl_12_months * ratio("ecl_12_months"),
        "ecl_lifetime": projection.ecl_lifetime * ratio("ecl_lifetime"),
    }
    growth = drawn["growth"] / usual["growth"]
    if projection.expected_yield is not None and np.isfinite(growth).all():
        draws["expected_yield"] = (1 + projection.expected_yield) * growth - 1
    return {name: central_range(values) for name, values in draws.items()}
