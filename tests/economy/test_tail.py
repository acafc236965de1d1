"""An uncertain economy in the mean and in the tail, against a closed form and plain dice."""

import numpy as np
import pytest

from worked import CERTAIN_FIT, SLOPE, economy, flat_model, loan, projection, tape

STEP = 0.4
MONTHS = 24


def projected(loans, slope_error=0.0, step=STEP):
    """Unemployment is a random walk, and nothing else about the model is in doubt."""
    outside = economy(step=step)
    outside["drivers"][0] |= {"errors": (slope_error, 0)}
    model = flat_model(0.001, economy=outside, uncertainty=CERTAIN_FIT)
    book = tape(*(loan(str(number)) for number in range(loans)))
    return projection(book, model, valuation={"discount_rate": 0, "paths": 10_000})


def dice(loans, slope_error=0.0, paths=100_000):
    rng = np.random.default_rng(3)
    gaps = np.cumsum(STEP * rng.standard_normal((MONTHS, paths)), axis=0)
    slopes = SLOPE + slope_error * rng.standard_normal(paths)
    logs = SLOPE * gaps + (slopes - SLOPE) * (gaps - gaps[0])
    chance = 1 - np.prod(1 - 0.001 * np.exp(logs), axis=0)
    return 1000 * loans - 600 * rng.binomial(loans, chance)


def test_the_mean_hazard_is_that_of_a_lognormal():
    variance = (SLOPE * STEP) ** 2 * np.arange(1, MONTHS + 1)
    hazards = projected(1).outlook.market.levels[:MONTHS, 0]
    assert hazards == pytest.approx(np.exp(variance / 2), rel=0.03)  # of 1,000 paths


@pytest.mark.parametrize(("loans", "slope_error"), [(1000, 0), (4000, 0), (4000, 0.15)])
def test_the_economy_is_in_the_tail(loans, slope_error):
    found = projected(loans, slope_error)
    expected = dice(loans, slope_error)
    (values,) = found.simulation.values
    assert values.std() == pytest.approx(expected.std(), rel=0.06)
    assert values.std() > 1.8 * found.sd
    for chance in (0.01, 0.05, 0.95):
        gap = np.quantile(values, chance) - np.quantile(expected, chance)
        assert abs(gap) < 0.2 * expected.std(), chance
