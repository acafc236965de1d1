import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse

from builders import fit, history_of
from rnpv.estimation import regression
from rnpv.estimation.cloglog import Effect, fit_cloglog, fit_pilot, nelson_aalen, probability
from rnpv.estimation.hazards import fit_hazards
from rnpv.synthetic.book import Recipe, simulate


@pytest.fixture(scope="module")
def problem():
    """Cells under two crossed indices, and statsmodels' answer."""
    rng = np.random.default_rng(0)
    left, right = np.column_stack([np.ones(40), rng.normal(size=(40, 3))]), rng.normal(size=(9, 2))
    i, j = rng.integers(40, size=600), rng.integers(9, size=600)
    design, trials = np.hstack([left[i], right[j]]), rng.integers(50, 5000, 600).astype(float)
    chance = probability(design @ [-4.5, 0.3, -0.2, 0.5, 0.1, -0.4])
    events = rng.binomial(trials.astype(int), chance).astype(float)
    family = sm.families.Binomial(sm.families.links.CLogLog())
    oracle = sm.GLM(np.column_stack([events, trials - events]), design, family).fit(tol=1e-12)
    effects = [
        Effect("left", "i", sparse.csr_array(left), 1e4, learn=False),
        Effect("right", "j", right, 1e4, learn=False),
    ]
    return design, (effects, {"i": i, "j": j}), events, trials, oracle


def test_lifelines_reaches_statsmodels_optimum(problem):
    design, _, events, trials, oracle = problem
    start = np.array([-4.0, 0, 0, 0, 0, 0])
    found = fit_cloglog(design, events, trials, np.zeros(len(events)), np.full(6, 1e4), start)
    assert np.abs((found - oracle.params) / oracle.bse).max() < 0.01


def test_the_pilot_reaches_statsmodels_optimum_and_errors(problem):
    _, (effects, index), events, trials, oracle = problem
    found = fit_pilot(effects, index, events, trials, 0.0)
    assert found.converged
    assert found.coefficients == pytest.approx(oracle.params, abs=1e-6)
    assert np.sqrt(np.diag(found.covariance)) == pytest.approx(oracle.bse, rel=0.01)


def test_nelson_aalen_is_the_sum_of_events_over_those_at_risk():
    events, at_risk = np.array([3.5, 0, 0, 2, 1]), np.array([1e9, 40.5, 0, 10, 1])
    assert nelson_aalen(events, at_risk) == pytest.approx(np.cumsum([3.5e-9, 0, 0, 0.2, 1]))


@pytest.mark.slow
def test_expected_events_add_up_to_actual_ones_in_each_state(book, tmp_path):
    # Without late loans, the finished months in this table are all that defaults are fitted on.
    table = fit(history_of(book.tape().query("status != 'late'"), tmp_path)).hazards.by_term
    step = (
        table.groupby(["cause", "state", "term"])["cumulative"].diff().fillna(table["cumulative"])
    )
    totals = table.assign(fit=step * table["at_risk"]).groupby(["cause", "state"]).sum()
    # The prior on the ratio of Bad to Good moves a few events from one state to the other.
    assert totals["fit"].to_numpy() == pytest.approx(totals["events"].to_numpy(), rel=0.03)
    both = totals.groupby("cause").sum()
    assert both["fit"].to_numpy() == pytest.approx(both["events"].to_numpy(), rel=0.01)


@pytest.mark.slow
def test_errors_allow_for_monthly_shocks(tmp_path):
    """At 30% noise, errors that took loans as independent would be several times too small."""
    book = simulate(Recipe(loans=100_000, months=120, seed=3, noise=0.3))
    found = fit(history_of(book.tape(), tmp_path))
    bad = book.bad.sum()
    from_noise = 0.3 * np.sqrt(1 / bad + 1 / (len(book.bad) - bad))
    # The slow level could explain part of any spell, which widens the error further.
    assert from_noise < found.hazards.state_ratios["se"]["prepayment"] < 1.6 * from_noise
    assert found.hazards.errors["prepayment"].monthly_shock == pytest.approx(0.3, rel=0.25)


@pytest.mark.slow
def test_a_segment_without_defaults_borrows_from_the_rest(book, tmp_path):
    tape = book.tape().astype({"segment": str})
    tape.loc[tape.index[tape["status"] == "matured"][:15], "segment"] = "clean"
    found = fit(history_of(tape, tmp_path))
    hazard = {s.name: s.default.G[11] for s in found.model.segments}
    assert 0.1 < hazard["clean, 36 months"] / hazard["near-prime, 36 months"] < 1
    assert any('"clean, 36 months"' in warning for warning in found.hazards.warnings)


@pytest.mark.slow
def test_ages_beyond_the_data_are_flagged_and_less_sure(tmp_path):
    tape = simulate(Recipe(loans=20_000, months=30, seed=1)).tape()
    hazards = fit(history_of(tape, tmp_path)).hazards
    curve = hazards.by_term.query("cause == 'default' and term == 60 and state == 'G'")
    at = curve.set_index("age")
    assert any("extrapolated" in warning for warning in hazards.warnings)
    assert at["se"][55] > 2 * at["se"][12]
    assert 0.5 < at["hazard"][55] / at["hazard"][26] < 1.5


@pytest.mark.slow
def test_large_loans_that_default_less_lower_the_hazard_by_amount(book, tmp_path):
    tape = book.tape().drop(columns="instalment")
    tape["amount"] = np.where(tape["status"] == "default", 7000, 10_000) + tape.index % 2 * 100
    found = fit(history_of(tape, tmp_path))
    assert found.hazards.size_effects["default"]["ratio"] == pytest.approx(0.75, abs=0.04)
    by_amount = found.model.segments[0].default.G[0]
    assert by_amount * found.model.by_count.default == pytest.approx(
        found.hazards.curves["default_G"][0], rel=1e-5
    )


@pytest.mark.slow
def test_the_route_for_many_segments_gives_the_same_hazards(fitted, monkeypatch):
    monkeypatch.setattr(regression, "_MAX_DENSE_SEGMENT_COLUMNS", 0)
    curves = fit_hazards(fitted.experience, fitted.regimes).curves
    assert curves.to_numpy() == pytest.approx(fitted.hazards.curves.to_numpy(), rel=0.01)
