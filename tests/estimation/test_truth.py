"""Recovery of a simulated truth."""

import numpy as np
import pytest

from builders import fit, history_of
from rnpv.contracts.loan import Loan
from rnpv.synthetic.book import SEGMENTS, TERMS, Recipe, simulate
from rnpv.valuation.pricing import price


def fit_large(folder, **recipe):
    book = simulate(Recipe(loans=120_000, months=17 * 12, noise=0.1, **recipe))
    return book, fit(history_of(book.tape(), folder))


@pytest.mark.parametrize("seed", [21, 22, 23])
@pytest.mark.slow
def test_states_and_values_of_a_large_book(seed, tmp_path):
    book, found = fit_large(tmp_path, seed=seed)
    months = found.regimes.months
    assert np.mean((months["p_bad"] > 0.5).to_numpy() == book.bad[months["month"]]) >= 0.97
    assert found.regimes.supported and found.regimes.test.converged

    model = found.model.model_copy(update={"persistence": book.truth.persistence})
    for segment in SEGMENTS:
        for term in TERMS:
            loan, where = Loan.level(10_000, term, rate=0.13), {"segment": segment}
            ours, true = (price(m, loan, [0.06], where=where)[:2] for m in (model, book.truth))
            assert [q.mean for q in ours] == pytest.approx([q.mean for q in true], abs=100)


@pytest.mark.slow
def test_a_ten_month_old_crisis_is_seen_through_the_unfinished_months(tmp_path):
    _, found = fit_large(tmp_path, seed=24, crisis_months=10)
    assert found.regimes.months["defaults"].iloc[-3:].sum() == 0
    assert found.model.p_bad_now > 0.5


@pytest.mark.parametrize("seed", [25, 26])
@pytest.mark.slow
def test_a_book_without_regimes_is_given_none_of_its_own(seed, tmp_path):
    _, found = fit_large(tmp_path, seed=seed, regimes=False)
    assert not found.regimes.supported
    assert "does not support two" in found.regimes.warnings[0]
    assert found.regimes.source == "prior"
    assert found.regimes.months["p_bad"].mean() < 0.05


@pytest.mark.slow
def test_a_turn_seen_only_in_the_arrears_is_not_also_a_move_of_the_slow_level(tmp_path):
    book, found = fit_large(tmp_path, seed=7)
    assert book.bad.iloc[-3:].tolist() == [True, False, False]
    assert found.model.levels.default[0] == pytest.approx(1, abs=0.1)
