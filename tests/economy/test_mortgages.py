"""The whole chain on synthetic mortgages, which an independent simulator makes."""

import numpy as np
import pytest

import mortgages
from builders import projected
from rnpv import Params
from rnpv.economy.forecast import true_future
from rnpv.economy.scenarios import with_scenarios
from rnpv.estimation.calibrate import calibrate
from rnpv.histories.read import read_history
from rnpv.histories.rewind import rewind
from rnpv.params import ScenarioSetting

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    tape, files = mortgages.write(tmp_path_factory.mktemp("mortgages"), 40_000, seed=2)
    params = Params(economy={"series": {k: v for k, v in files.items() if k != "rainfall"}})
    history = read_history(tape, params.reading).history
    return history, params, files, calibrate(history, params).model


def cash_of(model, history):
    projection = projected(model, history)
    return projection.cash, projection.positions


def test_the_effects_are_recovered_within_their_errors(world):
    economy = world[3].economy
    ltv, incentive = economy.driver("ltv"), economy.driver("incentive")
    assert abs(ltv.slopes[0] - mortgages.ON_LTV) < 2 * ltv.errors[0] < 0.6
    assert abs(ltv.slopes[1]) < 2 * ltv.errors[1]
    gap = economy.driver("gap")
    assert abs(gap.slopes[0] - mortgages.ON_UNEMPLOYMENT) < 2 * gap.errors[0]
    points = np.array([-1, 0.5, 1, 2])
    truth = mortgages.on_incentive(points) - mortgages.on_incentive(0)
    assert incentive.effects(points)[1] == pytest.approx(truth, abs=0.12)
    assert ltv.recovery[-1] < 0 < ltv.recovery[0]


def test_given_the_true_economy_a_year_of_the_slump_is_forecast(world):
    history, params, *_ = world
    cut = 2008 * 12 + 11
    then = calibrate(rewind(history, cut), params, True)
    paths = true_future(params.economy.series, cut)
    model = then.model.in_economy(then.model.economy.under(paths))
    cash, loans = cash_of(model, then.history)
    lost = history.loans.query("status == 'default' and origination <= @cut < event <= @cut + 12")
    assert len(lost) > 150
    by_count = cash.defaults[:12].sum() / loans.balance.mean()
    assert by_count == pytest.approx(len(lost), rel=0.15)


def test_an_irrelevant_series_leaves_the_value(world):
    history, _, files, model = world
    fuller = calibrate(history, Params(economy={"series": files})).model
    (usual, loans), (other, _) = cash_of(model, history), cash_of(fuller, history)
    discount = 1.06 ** (-np.arange(1, len(usual.net) + 1) / 12)
    assert abs((other.net - usual.net) @ discount) < 0.002 * loans.balance.sum()


def test_the_federal_reserves_severely_adverse_file_loses_more_than_its_baseline(world, real_data):
    history, _, _, model = world
    files = sorted((real_data / "economy").glob("2025-Table_[23]A*"))
    economy = with_scenarios(
        model, [ScenarioSetting(file=str(f)) for f in files], history.as_of
    ).economy
    assert [set(s.paths) for s in economy.scenarios] == [set(economy.series)] * 2
    baseline, severe = (
        cash_of(model.in_economy(economy.under(s.paths)), history)[0].ecl_lifetime
        for s in economy.scenarios
    )
    assert severe > 2 * baseline
    today = economy.series["house_prices"].values[-1]
    calm, slump = (np.array(s.paths["house_prices"]) / today for s in economy.scenarios)
    assert (calm[0], slump.min()) == pytest.approx((1, 0.67), abs=0.02)  # as the Fed describes it
