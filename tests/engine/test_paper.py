"""The paper's example: paper_tables.csv holds its printed figures beside exact ones."""

import csv
from decimal import Decimal, localcontext
from pathlib import Path

import pytest

from builders import paper_loan, paper_model
from rnpv.engine.outcomes import outcome_probabilities
from rnpv.valuation.pricing import price

ROWS = list(csv.DictReader(Path(__file__).with_name("paper_tables.csv").read_text().splitlines()))


def figures(row):
    quotes = price(paper_model(), paper_loan(), [float(row["discount_rate"])], [1, 4096])
    one, many = (q for q in quotes if q.start == row["start"])
    return {**vars(one), "sd_4096": many.sd}


def sixty_digits(row):
    """The paper's raw-moment recursions, corrected, in arithmetic too long to cancel."""
    D = Decimal
    with localcontext(prec=60):
        x = D("0.01")
        for _ in range(400):
            x = 190 * (1 - (1 + x) ** -60) / 8500
        v, owed = (1 + D(row["discount_rate"])) ** (D(-1) / 12), D(0)
        states = {
            "B": (D("0.006"), D("0.008"), D("0.25"), D("0.92")),
            "G": (D("0.003"), D("0.010"), D("0.40"), D("0.04")),
        }
        moments = dict.fromkeys("BG", (0, 0, 0))
        for h in range(60, 0, -1):
            owed, earlier = 190 + owed / (1 + x), {}
            for state, (default, prepay, z, to_bad) in states.items():
                prepay = prepay if h < 60 else 0
                one, two, pair = (
                    to_bad * b + (1 - to_bad) * g for b, g in zip(*moments.values(), strict=True)
                )
                stay, ends = 1 - default - prepay, owed * (default * z + prepay)
                common = 190**2 + 380 * one
                earlier[state] = (
                    v * (ends + stay * (190 + one)),
                    v**2
                    * (owed**2 * (default * (z**2 + D("0.04")) + prepay) + stay * (common + two)),
                    v**2 * (ends**2 + 2 * ends * stay * (190 + one) + stay**2 * (common + pair)),
                )
            moments = earlier
        one, two, pair = moments[row["start"]]
        covariance = pair - one**2
        sd_4096 = (4096 * (two - one**2) + 4096 * 4095 * covariance).sqrt()
        return {"covariance": float(covariance), "sd_4096": float(sd_4096)}


@pytest.mark.parametrize("row", ROWS)
def test_exact_figures_to_the_last_digit(row):
    found = figures(row)
    for name in ("contractual_npv", "mean", "sd", "cv_limit"):
        assert round(found[name], 6) == float(row[name]), name
    # In these two columns the table's own sixth decimal is out by up to 2 in six cells, as
    # cancellation in double precision leaves it. Sixty digits settle which side is right.
    for name, exact in sixty_digits(row).items():
        assert found[name] == pytest.approx(exact, rel=1e-13), name
        assert abs(round(found[name] * 1e6) - round(float(row[name]) * 1e6)) <= 2, name


@pytest.mark.parametrize("row", ROWS)
def test_printed_figures_within_the_errata(row):
    found = figures(row)
    for name in ("contractual_npv", "mean", "sd"):
        assert round(found[name]) == int(row[f"printed_{name}"])
    # The errata's 0.56% and 0.27% are themselves rounded.
    assert float(row["printed_covariance"]) == pytest.approx(found["covariance"], rel=0.00565)
    assert float(row["printed_sd_4096"]) == pytest.approx(found["sd_4096"], rel=0.00275)


def test_printed_probabilities():
    model = paper_model()
    found = outcome_probabilities(model.segments[0].risks(60), model.market(60))
    assert found.at_risk[29].round(4).tolist() == [0.2345, 0.4393]
    assert found.at_risk[59].round(4).tolist() == [0.1496, 0.3009]
    assert found.default[29].round(4).tolist() == [0.0014, 0.0013]
    assert round(found.prepayment[29], 4) == 0.0063
    assert round(found.maturity, 4) == 0.4487
    assert found.default.size + found.prepayment.size + 1 == 3 * 60


def test_printed_contractual_rate():
    assert round(paper_loan().monthly_rate, 6) == 0.010179
