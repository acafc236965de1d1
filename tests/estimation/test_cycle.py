"""The cycle's prior: what it gives a calm book, and how the book moves it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from builders import fit as fit_history
from builders import history_of, rnpv, value_history
from rnpv.estimation.cycle import CYCLES, chance_all_bad, choose_cycle, mean_persistence
from rnpv.estimation.hazards import fit_hazards
from rnpv.synthetic.book import Recipe, simulate
from troubled import fit, next_month, settings, tape


@pytest.mark.parametrize("kind", CYCLES)
def test_without_evidence_spells_are_the_records(kind):
    persistence = mean_persistence(np.zeros(2), np.zeros(2), CYCLES[kind])
    assert 1 / (1 - persistence) == pytest.approx(CYCLES[kind].spells, rel=0.02)
    assert chance_all_bad(0, CYCLES[kind]) == pytest.approx(CYCLES[kind].bad_share)


def test_the_posterior_of_persistence_by_quadrature():
    def weighed(power):
        prior = stats.lognorm(1, scale=np.exp(-0.5) / 74).pdf
        return integrate.quad(lambda x: x ** (3 + power) * (1 - x) ** 30 * prior(x), 0, 1)[0]

    bad, _ = mean_persistence(np.array([30.0, 0]), np.array([3.0, 0]), CYCLES["consumer"])
    assert 1 - bad == pytest.approx(weighed(1) / weighed(0), rel=1e-3)


@pytest.mark.parametrize("kind", CYCLES)
def test_the_states_and_the_slow_level_share_the_records_variance(kind):
    cycle = CYCLES[kind]
    by_state = stats.bernoulli(cycle.bad_share).var() * np.log(cycle.ratio) ** 2
    assert by_state + cycle.slow_sd(True) ** 2 == pytest.approx(cycle.slow_sd(False) ** 2)


def test_long_loans_are_mortgages_and_a_book_in_crisis_is_not_thirteen_times_worse():
    assert choose_cycle("auto", 60, 0.004) == CYCLES["consumer"]
    assert choose_cycle("auto", 360, 0.0005) == CYCLES["home"]
    assert choose_cycle("home", 60, 0.005).ratio == pytest.approx(4)
    assert choose_cycle("home", 60, 0.05).slow_sd(True) > 0


@pytest.mark.slow
def test_a_calm_history_keeps_its_mean_and_still_faces_a_downturn():
    calm = tape(loans=30_000)
    fits = {kind: fit(calm, regimes={"prior": kind}) for kind in ("consumer", "business")}
    for kind, each in fits.items():
        assert (each.regimes.supported, each.regimes.source) == (False, "prior")
        assert each.hazards.state_ratios["ratio"]["default"] == pytest.approx(
            CYCLES[kind].ratio, rel=0.1
        )
    assert next_month(fits["consumer"], "default", 12) == pytest.approx(1, abs=0.1)
    values = [value_history(each.model, each.history, settings()) for each in fits.values()]
    mild, harsh = (v.tail["value_at_risk"].iloc[-1] / v.ecl_lifetime for v in values)
    assert 0.45 < mild < 0.7 * harsh

    one = fit(calm, regimes={"states": "one"})
    assert value_history(one.model, one.history, settings()).systematic_sd == 0


@pytest.mark.slow
def test_the_papers_chain_is_recovered_from_a_long_history(tmp_path):
    book = simulate(Recipe(loans=200_000, months=720, seed=5))
    fits = fit_history(history_of(book.tape(), tmp_path), default={"by_rate": False})
    bad = book.bad.to_numpy()
    seen = [np.mean(bad[1:][bad[:-1]]), np.mean(~bad[1:][~bad[:-1]])]
    assert fits.regimes.persistence == pytest.approx(seen, abs=0.015)
    assert fits.regimes.persistence == pytest.approx([0.92, 0.96], abs=0.03)
    assert fits.hazards.state_ratios["ratio"].tolist() == pytest.approx([2, 0.8], rel=0.07)


@pytest.mark.slow
def test_too_few_defaults_ask_for_an_assumption_and_are_valued_from_it(tmp_path):
    tape(lambda loans, ago: 0.01, loans=1500).to_csv(path := tmp_path / "loans.csv", index=False)
    refused = rnpv("run", path, "--out", tmp_path / "out")
    assert (refused.exit_code, "--default-rate" in refused.stderr) == (2, True)
    done = rnpv("run", path, "--out", tmp_path / "out", "--default-rate", 0.02, "--recovery", 0.3)
    assert "Defaults are assumed, not estimated: a PD of 2.00%" in done.stderr
    model = json.loads((tmp_path / "out" / "model.json").read_text())
    bad, good = (model["segments"][0]["default"][state][5] for state in "BG")
    assert 1 - (1 - good - model["p_bad_now"] * (bad - good)) ** 12 == pytest.approx(0.02, rel=0.03)
    book = json.loads((tmp_path / "out" / "metrics.json").read_text())["book"]
    assert book["ranges"]["ecl_lifetime"]["high"] > 2 * book["ecl_lifetime"]


@pytest.mark.slow
def test_a_mild_rise_is_not_taken_for_a_housing_crisis():
    rise = tape(lambda loans, ago: 0.25 * (1.6 if ago < 20 else 1), loans=80_000)
    fits = fit(rise, regimes={"prior": "home"})
    assert (fits.regimes.supported, fits.regimes.source) == (True, "prior")
    assert fits.hazards.state_ratios["ratio"]["default"] > 8
    assert next_month(fits, "default", 6) == pytest.approx(0.4, rel=0.25)


def test_a_history_that_was_certainly_good_keeps_its_bad_state(fitted):
    good = replace(fitted.regimes, months=fitted.regimes.months.assign(p_bad=0.0))
    assert fit_hazards(fitted.experience, good).state_ratios["ratio"]["default"] == pytest.approx(
        1.7
    )
