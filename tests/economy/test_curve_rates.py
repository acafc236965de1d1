"""The discount factors that a curve's quotes stand for, against their definitions."""

import numpy as np
import pytest

from rnpv import InputError
from rnpv.contracts.discounting import DiscountCurve
from rnpv.economy.curves import Rates, rates_of
from rnpv.params import ValuationParams
from series_files import NOW, written

pytestmark = pytest.mark.usefixtures("one_database")


def rates_in(folder, text, as_of=NOW):
    """The file's lines are parted by spaces."""
    file = written(folder, text.replace(" ", "\n"), "curve.csv")
    return rates_of(ValuationParams(curve=file), as_of)


def test_a_year_has_365_days_52_weeks_or_12_months(tmp_path):
    text = "tenor,zero 13W,1.7 7M,2.3 365D,2.9 104W,3.4 1095D,3.8 4J,4.1 5a,4.3 6Y5M,4.7"
    by_month = {3: 1.7, 7: 2.3, 12: 2.9, 24: 3.4, 36: 3.8, 48: 4.1, 60: 4.3, 77: 4.7}
    factors = rates_in(tmp_path, text).index.factors(77)
    for month, percent in by_month.items():
        grown = (1 + percent / 100) ** (month / 12)
        assert factors[month - 1] * grown == pytest.approx(1, rel=1e-10), month


def test_overnight_is_one_day_and_tomorrow_next_two(tmp_path):
    """A day is 12 / 365 = 0.03288 months."""
    described = rates_in(tmp_path, "tenor,zero T/N,3.2 O/N,3.1").described
    assert "from 3.10% at 0.0329 months to 3.20% at 0.0658 months" in described


def test_discount_factors_come_back_as_they_were_given(tmp_path):
    text = "months,disc 0,1 5,0.987 19,0.941 31,0.893 50,0.812"
    factors = rates_in(tmp_path, text).index.factors(50)
    assert factors[[4, 18, 30, 49]] == pytest.approx([0.987, 0.941, 0.893, 0.812], rel=1e-10)


def test_a_bond_at_each_par_yield_is_worth_par_and_the_last_forward_rate_goes_on(tmp_path):
    """Yields between tenors lie on a straight line. That of 44 months stands for 48."""
    curve = rates_in(tmp_path, "tenor,par 1M,1.3 5M,1.9 6M,2.2 18M,3.4 44M,4.7").index
    factors = curve.factors(72)
    yields = {6: 2.2, 12: 2.8, 18: 3.4, 24: 3.7, 30: 4.0, 36: 4.3, 42: 4.6, 48: 4.7}
    for maturity, percent in yields.items():
        coupons = sum(percent / 2 * factors[month - 1] for month in range(6, maturity + 1, 6))
        assert coupons + 100 * factors[maturity - 1] == pytest.approx(100, rel=1e-10), maturity
    # A bill grows by half of its yield in six months.
    assert factors[0] ** -6 == pytest.approx(1.0065)
    assert factors[4] ** -1.2 == pytest.approx(1.0095)
    assert factors[71] / factors[65] == pytest.approx(factors[47] / factors[41], rel=1e-10)


def test_a_par_curve_of_bills_alone_ends_at_its_last_yield(tmp_path):
    factors = rates_in(tmp_path, "tenor,par 3M,3.1").index.factors(6)
    assert factors[[2, 5]] == pytest.approx([1.0155**-0.5, 1 / 1.0155])


@pytest.mark.parametrize(("months", "curve_months"), [(3, 2), (11, 4), (7, 200)])
def test_a_scenarios_short_rate_halves_its_gap_from_the_curve_every_two_years(months, curve_months):
    forwards = [0.021 + 0.0001 * month for month in range(curve_months)]
    short_rate = [0.083 - 0.002 * month for month in range(months)]
    index = DiscountCurve(tuple(forwards))
    following = Rates(index, index.shifted(0.013)).following(tuple(short_rate))

    # The gap is followed for ten years, or for as long as the curve if that is longer.
    length = max(months + 120, curve_months)
    forwards += [forwards[-1]] * (length - curve_months)
    expected = list(short_rate)
    gap = short_rate[-1] - forwards[months - 1]
    for forward in forwards[months:]:
        gap /= 2 ** (1 / 24)
        expected.append(forward + gap)
    assert following.index.forward_rates == pytest.approx(expected)
    assert following.discount.forward_rates == pytest.approx(np.add(expected, 0.013))


@pytest.mark.parametrize(("as_of", "percent"), [(NOW - 1, 2.7), (NOW - 2, 1.9)])
def test_a_list_gives_the_last_curve_up_to_the_month_of_valuation(tmp_path, as_of, percent):
    text = "date,tenor,rate 2025-09-30,1Y,1.9 2025-11-03,1Y,2.3 2025-11-28,1Y,2.7 2025-12-01,1Y,3.1"
    assert rates_in(tmp_path, text, as_of).index.forward_rates[0] == pytest.approx(percent / 100)


def test_a_curve_two_months_old_is_refused_though_a_later_row_is_blank(tmp_path):
    with pytest.raises(InputError, match="no curve for 2025-11 or the month before"):
        rates_in(tmp_path, "date,1Y,2Y 2025-09-30,2,3 2025-11-28,,", NOW - 1)


def test_a_day_counts_if_it_quotes_three_quarters_of_the_tenors(tmp_path):
    """Of seven tenors, six are 86% and five are 71%."""
    text = (
        "date,1M,3M,6M,1Y,2Y,3Y,5Y 2025-12-29,1,1,1,1,1,1,1 2025-12-30,2,2,2,2,2,2, "
        "2025-12-31,3,3,3,3,3,,"
    )
    assert "on 2025-12-30, which run from 2.00%" in rates_in(tmp_path, text).described


def test_a_day_with_one_quote_is_a_flat_curve(tmp_path):
    curve = rates_in(tmp_path, "date,1Y,5Y 2025-12-31,,3.7").index
    assert curve.factors(84)[[11, 83]] == pytest.approx([1 / 1.037, 1.037**-7])


def test_a_comma_in_a_rate_is_never_one_of_thousands(tmp_path):
    described = rates_in(tmp_path, "1Y;5Y 3,900;4,200").described
    assert "from 3.90% at 1 year to 4.20% at 5 years" in described


def test_the_tenors_need_not_be_the_first_column(tmp_path):
    curve = rates_in(tmp_path, "mid,note,term 2.1,3M,1Y 3.3,firm,2Y").index
    assert curve.factors(24)[[11, 23]] == pytest.approx([1 / 1.021, 1.033**-2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tenor,zero 1Y,2 0M,1.5", "from a day to 100 years"),
        ("tenor,zero 1Y,-7 2Y,3", "rates from -7.0% to 3.0% are no curve"),
        ("tenor,zero 1Y,2 2Y,350", "rates from 2.0% to 350.0% are no curve"),
        ("tenor,factor 1Y,0.9 2Y,-0.5", "rates from -100.0% to 11.1% are no curve"),
        ("tenor,par 6M,1 10Y,1 126M,12", "rise too steeply"),
        ("1Y,2Y,3Y,5Y 0.97,0.89,0.85,0.71", "fall from 0.97 to 0.71 could be rates or"),
        ("tenor,rate(%) 1Y,0.031 2Y,0.035 5Y,0.042", "is 0.042 in percent or a fraction"),
    ],
)
def test_a_refusal_says_what_is_at_fault(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        rates_in(tmp_path, text)
