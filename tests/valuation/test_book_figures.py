"""The figures that `rnpv book` prints for three loans, against loops over their months."""

from dataclasses import replace

import numpy as np
import pytest

from builders import projected
from exports import read
from rnpv import Params
from rnpv.histories.history import LABEL_PREFIX
from rnpv.valuation.book import value_of
from rnpv.valuation.projection import Projection
from worked import CERTAIN_FIT, TODAY, flat_model, flat_segment, loan, tape

LOANS = tape(
    loan("a", kind="cars", repayment="level", amount=1700, term=17, balance=500),
    loan("b", kind="cars", origination_date="2025-09", amount=730, term=14, balance=730),
    loan("c", kind="homes", origination_date="2025-05", amount=2900, term=21, balance=2900),
)
"""They bear no interest, and are 12, 3 and 7 months old."""
OWED = {"a": [500, 400, 300, 200, 100], "b": [730] * 11, "c": [2900] * 14}
"""At the start of each month to come."""
BALANCE = 500 + 730 + 2900
DEFAULT = {"a": 0.02, "b": 0.02, "c": 0.007}
NO_DISCOUNT = {"discount_rate": 0, "paths": 1000}


@pytest.fixture(scope="session")
def history():
    return read(LOANS, as_of=TODAY, segments=["kind"]).history


def model(cars=None, homes=None, **changes):
    segments = [
        flat_segment(0.02, name="cars", kind="cars") | (cars or {}),
        flat_segment(0.007, name="homes", kind="homes") | (homes or {}),
    ]
    return flat_model(segments=segments, **changes)


def valued(model, history, adjustments=(), **valuation):
    params = Params(valuation=NO_DISCOUNT | valuation, adjustments=adjustments)
    return value_of(projected(model, history, params))


def loss_moments(name, times=1, months=None):
    """The mean and variance of a loan's loss, which is 60% of what it owes when it defaults."""
    hazard = times * DEFAULT[name]
    mean = square = 0.0
    alive = 1.0
    for owed in OWED[name][:months]:
        mean += alive * hazard * 0.6 * owed
        square += alive * hazard * (0.6 * owed) ** 2
        alive *= 1 - hazard
    return np.array([mean, square - mean**2])


def test_the_figures_of_each_loan_and_their_sums_by_segment_and_vintage(history):
    book = valued(model(), history)
    lifetime, variance = np.transpose([loss_moments(name) for name in "abc"])
    first_year = [loss_moments(name, months=12)[0] for name in "abc"]
    balance = np.array([500, 730, 2900])
    sd = variance.sum() ** 0.5  # with one state, the loans are independent
    additive = {
        "balance": balance,
        "present_value": balance - lifetime,
        "mean": -lifetime,
        "sd_contribution": variance / sd,
        "ecl_12_months": first_year,
        "ecl_lifetime": lifetime,
    }
    per_loan = book.per_loan.sort_values("loan_id")
    for name, (a, b, c) in additive.items():
        assert per_loan[name].tolist() == pytest.approx([a, b, c]), name
        assert book.by_segment[name].tolist() == pytest.approx([a + b, c]), name
        assert book.by_vintage[name].tolist() == pytest.approx([a, b + c]), name
    assert per_loan["sd"].tolist() == pytest.approx(variance**0.5)
    assert book.by_vintage.set_index("vintage")["loans"].to_dict() == {"2024": 1, "2025": 2}
    assert book.present_value == pytest.approx(BALANCE - lifetime.sum())
    assert book.by_start["mean"].tolist() == pytest.approx([-lifetime.sum()] * 3)
    assert (book.sd, book.diversifiable_sd, book.total_sd) == pytest.approx((sd, sd, sd))
    assert book.adjustments.empty
    assert book.warnings[-1].startswith("No ranges are given")


def test_loans_with_a_blank_are_a_group_of_their_own(history):
    region = history.loans["loan_id"].map({"a": "North", "c": "North"})
    labelled = replace(history, loans=history.loans.assign(**{LABEL_PREFIX + "region": region}))
    assert projected(model(), labelled).by("region")["balance"].tolist() == [3400, 730]


def test_no_loans_have_a_band_of_nothing(history):
    assert projected(model(), history).only([False] * 3).band == (0, 0)


@pytest.mark.parametrize("error", [0.001, -0.001])
def test_no_moments_are_given_if_the_two_routes_disagree_on_the_value(history, monkeypatch, error):
    exact = projected(model(), history).present_value
    monkeypatch.setattr(Projection, "present_value", exact + error / 1000)
    assert projected(model(), history).totals.present_value == pytest.approx(exact)
    monkeypatch.setattr(Projection, "present_value", exact + error)
    with pytest.raises(ArithmeticError, match="forward and backward routes disagree"):
        _ = projected(model(), history).sd


def test_the_market_moves_the_loans_together_and_each_has_its_share_of_that(history):
    """The state never changes. With a chance of 30% it is Bad, and the hazards are tripled."""
    cars = {"default": {"B": 0.06, "G": 0.02}}
    homes = {"default": {"B": 0.021, "G": 0.007}}
    book = valued(model(cars, homes, persistence={"B": 1, "G": 1}, p_bad_now=0.3), history)
    bad_mean, bad_variance = np.transpose([loss_moments(name, 3) for name in "abc"])
    good_mean, good_variance = np.transpose([loss_moments(name) for name in "abc"])
    gap = bad_mean - good_mean
    systematic = 0.3 * 0.7 * gap * gap.sum()
    own = 0.3 * bad_variance + 0.7 * good_variance
    sd = (systematic.sum() + own.sum()) ** 0.5
    parts = (systematic.sum() ** 0.5, own.sum() ** 0.5)
    assert (book.systematic_sd, book.diversifiable_sd) == pytest.approx(parts)
    per_loan = book.per_loan.sort_values("loan_id")
    assert per_loan["sd_contribution"].tolist() == pytest.approx((systematic + own) / sd)
    now = book.by_start.set_index("start").loc["now"]
    assert (now["systematic_sd"], now["diversifiable_sd"], now["sd"]) == pytest.approx((*parts, sd))


@pytest.mark.parametrize(
    ("cars", "homes", "owed"),
    [
        (None, None, 0),
        (17, 21, 0),
        (16, None, 100 * 0.98**4),
        (None, 20, 2900 * 0.993**13),
        (None, 8, 2900 * 0.993),
        (None, 7, 2900),
        (13, 10, 400 * 0.98 + 730 * 0.98**10 + 2900 * 0.993**3),
        (15, 16, 200 * 0.98**3 + 2900 * 0.993**9),
        (9, 2, 500 + 730 * 0.98**6 + 2900),
    ],
)
def test_the_share_that_will_be_owed_at_ages_never_seen(history, cars, homes, owed):
    """Each loan counts with what it owes at the last age seen, if it lasts until then."""
    book = valued(model({"observed_age": cars}, {"observed_age": homes}), history)
    assert book.at_unseen_ages == pytest.approx(owed / BALANCE)


def test_each_adjustment_is_shown_on_top_of_those_before_it(history):
    judged = [
        {"where": {"kind": "cars"}, "default": 3, "reason": "Fuel"},
        {"where": {"vintage": 2025}, "default": 1.5, "reason": "Looser rules"},
        {"default": 8, "reason": "A slump"},
    ]
    book = valued(model(), history, judged)

    def lost(*times):
        return sum(loss_moments(name, each) for name, each in zip("abc", times, strict=True))

    plain, variance = lost(1, 1, 1)
    steps = np.diff([plain, lost(3, 3, 1)[0], lost(3, 4.5, 1.5)[0], lost(24, 36, 12)[0]])
    table = book.adjustments
    assert table["ecl_change"].tolist() == pytest.approx(steps)
    assert table["change"].tolist() == pytest.approx(-steps)
    assert table[["loans", "balance"]].to_numpy().tolist() == [[2, 1230], [2, 3630], [3, 4130]]
    assert book.unadjusted["ecl_lifetime"] == pytest.approx(plain)
    assert book.unadjusted["total_sd"] == pytest.approx(variance**0.5)
    assert book.headline()["unadjusted"] == book.unadjusted


def test_the_unadjusted_tail_is_at_the_highest_confidence(history):
    """Only the large loan can default. It does so once in eleven times, and loses 1,740."""
    judged = [{"default": 5, "reason": "A plant has closed"}]
    safe_cars = model({"default": {"B": 0, "G": 0}})
    book = valued(safe_cars, history, judged, confidence=[0.99, 0.6, 0.8])
    fall = 1740 - loss_moments("c")[0]
    assert book.unadjusted["value_at_risk"] == pytest.approx(fall)
    assert book.unadjusted["expected_shortfall"] == pytest.approx(fall)


@pytest.mark.parametrize(("discount_rate", "chance"), [(0, 0), (1e-12, 0), (1e-7, 1)])
def test_a_shortfall_of_mere_rounding_is_no_loss(history, discount_rate, chance):
    """No loan can default, so every future falls short by the discount alone."""
    book = valued(flat_model(0, uncertainty=CERTAIN_FIT), history, discount_rate=discount_rate)
    assert book.chance_of_loss == chance
    low, high = book.ranges["chance_of_loss"]
    assert 0 <= low < high <= 1
    assert chance in (low, high)
    assert book.ranges["outcome"] == pytest.approx((book.mean, book.mean), abs=1e-9)
    assert book.per_loan["sd_contribution"].tolist() == pytest.approx([0, 0, 0], abs=1e-3)
    assert book.histogram["share"].max() == 1
    assert book.histogram["high"].max() - book.histogram["low"].min() < 0.001


def test_the_histogram_runs_from_the_worst_outcome_to_the_best(history):
    book = valued(model({"default": {"B": 0, "G": 0}}), history)
    assert book.histogram["low"].tolist() == pytest.approx(np.arange(-1740, 0, 29), abs=0.01)
    assert book.histogram["high"].tolist() == pytest.approx(np.arange(-1711, 1, 29), abs=0.01)
    shares = [book.chance_of_loss, *[0] * 58, 1 - book.chance_of_loss]
    assert book.histogram["share"].tolist() == pytest.approx(shares)


def test_on_a_curve_the_discount_rate_is_the_flat_one_of_the_same_value(history, tmp_path):
    (tmp_path / "curve.csv").write_text("tenor,zero\n1Y,4.3217%\n")
    book = valued(model(), history, curve=str(tmp_path / "curve.csv"))
    assert book.discount_rate == 0.0432
    assert book.to_dict()["curve"] == book.curve != ""


def test_the_headline_counts_the_late_loans_and_gives_each_range_its_ends(history):
    is_late = history.loans["loan_id"] != "b"
    loans = history.loans.assign(unpaid=is_late.astype(int))
    loans.loc[is_late, "status"] = "late"
    only_late_loans_fail = flat_model(0, uncertainty=CERTAIN_FIT)
    book = valued(only_late_loans_fail, replace(history, loans=loans), late_roll_rates=[0.4])
    headline = book.headline()
    mean = -0.4 * 0.6 * 3400
    assert headline["late"] == pytest.approx({"loans": 2, "balance": 3400, "mean": mean})
    assert headline["ranges"]["mean"] == pytest.approx({"low": mean, "high": mean})
    # Both default with a chance of 16%, and neither does with one of 36%.
    assert headline["band"] == pytest.approx({"low": BALANCE - 0.6 * 3400, "high": BALANCE})
    assert headline["ranges"]["outcome"] == pytest.approx({"low": -0.6 * 3400, "high": 0}, abs=1e-6)
    assert list(headline["tail"]) == ["95%", "99%"]
    assert headline["unadjusted"] is None
