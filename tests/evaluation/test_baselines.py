"""The baselines and the backtest's scores, by hand."""

import numpy as np
import pandas as pd
import pytest

from rnpv import Params, backtest
from rnpv.evaluation import baselines
from rnpv.evaluation.track_record import Backtest
from troubled import tape


def test_flat_rates_are_those_of_the_whole_history_and_of_its_last_year(fitted):
    months = fitted.regimes.months.query("finished")
    for method, rows in (("constant", months), ("recent", months.tail(12))):
        segment = baselines.FORECASTERS[method](fitted, Params()).segments[0]
        rates = rows[["defaults", "prepayments"]].sum() / rows["at_risk"].sum()
        assert [*segment.default.G, *segment.prepayment.G] == pytest.approx(rates.tolist())


def test_chain_ladder_completes_a_triangle_as_its_link_ratios_do():
    increments = np.array([[100, 50, 30], [120, 80, 0], [200, 0, 0.0]]).T[None]
    at_risk = 10_000.0 * (increments > 0)
    curves, factors = baselines._chain_ladder(increments, at_risk)
    to_second, to_third = (150 + 200) / (100 + 120), 180 / 150
    ultimate = [180, 200 * to_third, 200 * to_second * to_third]
    assert 10_000 * curves.sum() * factors == pytest.approx(ultimate, rel=1e-6)


def test_chain_ladder_carries_its_last_ages_on_and_does_not_scale_a_young_vintage():
    events, at_risk = np.zeros((2, 1, 4, 2))
    events[0, :2, 0], at_risk[0, :2, 0], at_risk[0, 0, 1] = (20, 40), 1000, 100
    curves, factors = baselines._chain_ladder(events, at_risk)
    assert factors == pytest.approx(1, abs=0.05)  # though the young one has had no event
    assert curves[0, 2:] == pytest.approx(60 / 2100, rel=0.01)


def test_bias_coverage_and_interval_score():
    rows = {"actual": [50, 80, 20], "forecast": [55, 60, 50], "constant": 50, "low": 40, "high": 70}
    table = pd.DataFrame(rows).assign(horizon="life", measure="cash", balance=1000)
    [row] = Backtest(table).summary.to_dict("records")
    assert (row["forecast"], row["bias"], row["constant"]) == pytest.approx(
        (0.055 / 3, 0.005, 0.02)
    )
    assert (row["held"], row["interval_score"]) == (1, pytest.approx(0.03 + 20 * 0.03 / 3))


@pytest.mark.slow
def test_a_history_with_no_december_to_try_is_tried_from_another_month():
    record = backtest(tape(loans=4000, months=33), Params(recovery={"assumption": {"mean": 0.2}}))
    assert set(record.forecasts["date"]) == {"2024-09"}
    assert set(record.forecasts["horizon"]) == {"12 months", "life"}
    defaults = record.summary.query("measure == 'defaults'")
    assert (defaults[list(baselines.FORECASTERS)] < 0.015).all(axis=None)
