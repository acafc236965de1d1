import json

import numpy as np
import pandas as pd
import pytest

import rnpv
from builders import ROOT, paper_model
from builders import rnpv as run
from rnpv.basics.months import parse_month
from rnpv.contracts.discounting import DiscountCurve
from rnpv.economy.curves import Rates, rates_of
from rnpv.params import ValuationParams

pytestmark = pytest.mark.usefixtures("one_database")
MODEL = ROOT / "tests/cases/model.json"
NOW = parse_month("2025-12")
HEADER = "loan_id,origination_date,amount,term,rate,status,event_date,balance"
FIXED = f"{HEADER}\nA,2025-12,10000,60,8,active,,10000\nB,2025-06,5000,24,12,active,,3900\n"
STEEP = "tenor,rate\n1M,2\n1Y,3\n5Y,5\n30Y,6\n"


def riskless():
    none = {"B": 0.0, "G": 0.0}
    recovery = {state: {"mean": 0.5, "sd": 0.0} for state in "BG"}
    segment = {"name": "all", "default": none, "prepayment": none, "recovery": recovery}
    return paper_model(segments=[segment | {"where": {}}])


def value(folder, loans, curve=None, model=None, **valuation):
    (folder / "loans.csv").write_text(loans)
    if curve:
        (folder / "curve.csv").write_text(curve)
        valuation["curve"] = str(folder / "curve.csv")
    params = rnpv.Params(valuation={"paths": 1000, **valuation}, data={"as_of": "2025-12"})
    return rnpv.value_book(folder / "loans.csv", model or rnpv.load_model(MODEL), params)


def floating(terms, rate=7):
    columns = "index,margin,next_reset_date,reset_months,rate_cap,rate_floor"
    return f"{HEADER},{columns}\nF,2025-12,10000,120,{rate},active,,10000,SOFR,{terms}\n"


@pytest.mark.parametrize("rate", [0.06, 0.04321987654])
def test_a_flat_curve_equals_the_flat_rate(tmp_path, rate):
    flat = value(tmp_path, FIXED, discount_rate=rate)
    curve = "years,zero\n" + "".join(f"{year},{rate - 0.01}\n" for year in (1, 5, 30))
    curved = value(tmp_path, FIXED, curve, spread=0.01)
    for figure in ("present_value", "sd", "duration"):
        assert getattr(curved, figure) == pytest.approx(getattr(flat, figure), rel=1e-10)


def test_zero_rates_discount_as_they_say_and_par_bonds_are_worth_par(tmp_path):
    (tmp_path / "curve.csv").write_text(STEEP)
    zero, par = (
        rates_of(ValuationParams(curve=str(tmp_path / "curve.csv"), curve_kind=kind), NOW)
        for kind in ("zero", "par")
    )
    assert zero.discount.factors(60)[[11, 59]] == pytest.approx([1.03**-1, 1.05**-5])
    factors = par.discount.factors(60)
    assert 2.5 * factors[5::6].sum() + 100 * factors[-1] == pytest.approx(100)


@pytest.mark.parametrize(
    "text, rate",
    [
        ("tenor,zero\n1Y,0.01\n5Y,0.21\n", 0.0021),
        ("tenor,zero\nON,0.11\n5Y,0.12\n", 0.12),
        ("years,zero (bp)\n1,30\n5,80\n", 0.008),
        (f"years,discount_factor\n1,0.97\n5,{1.04**-5}\n", 0.04),
        ("1M,1Y,5Y\n4.4,4.16,4.58\n", 0.0458),
        ("date,tenor,rate\n2025-11-28,5Y,9\n2025-12-31,1Y,2\n2025-12-31,5Y,3\n", 0.03),
        ("Datum;1M;1J;5J\n31.12.2025;1,9;2,2;3,0\n", 0.03),
        ("date,SOFR 3M,1-Year,5Y Zero\n2025-12-31,2,2.5,3\n", 0.03),
        ("date,1M,1Y,5Y\n2025-12-30,2,2,3\n2025-12-31,9,,\n", 0.03),
        ("Tenor,Maturity Date,Rate\nON,2025-12-31,2\n5Y,2030-12-31,3\n", 0.03),
        ("Currency,Tenor,Discount Factor,Zero Rate\nUSD,1Y,0.98,2\nUSD,5Y,0.86,3\n", 0.03),
        (f"years,Discount\n0,1\n1,0.97\n2,0.93\n5,{1.04**-5}\n", 0.04),
        ("Tenor;Rate\n1Y;3,900\n5Y;4,200\n", 0.042),
        ("Tenor (yrs),SOFR\n1,30bp\n5,80bp\n", 0.008),
        ("tenor,zero (continuous)\n5Y,4\n", np.expm1(0.04)),
    ],
)
def test_a_curve_is_read_in_its_own_unit_and_layout(tmp_path, text, rate):
    (tmp_path / "curve.csv").write_text(text)
    curve = rates_of(ValuationParams(curve=str(tmp_path / "curve.csv")), NOW).discount
    assert curve.factors(60)[-1] == pytest.approx((1 + rate) ** -5)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("date,1M,1Y,Long\n2025-12-31,2,3,4\n", 'the tenor of "Long" is not known'),
        ("3M,2Y,10Y\n0.99,0.93,0.66\n", "could be rates or discount factors"),
        ("tenor,rate (%)\n1Y,0.039\n5Y,0.042\n", "in percent or a fraction"),
    ],
)
def test_a_curve_that_may_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(rnpv.InputError, match=cause):
        value(tmp_path, FIXED, text)


def test_a_spreadsheets_percentages_are_fractions(tmp_path):
    pd.DataFrame({"Tenor": ["1Y", "5Y"], "Rate (%)": 0.04}).to_excel(
        tmp_path / "c.xlsx", index=False
    )
    curve = rates_of(ValuationParams(curve=tmp_path / "c.xlsx"), NOW).discount
    assert curve.factors(12)[-1] == pytest.approx(1 / 1.04)


@pytest.mark.parametrize(
    "columns, terms, rate",
    [
        ("index,margin,rate_floor", "0.02,0.06", 7),
        ("index,margin,rate_floor", "2,6", 0.07),
        ("index,margin,rate_floor", "200,6", 7),
        ("Index Name,Spread (bps),Floor Rate", "200,6", 7),
    ],
)
def test_a_margin_and_a_floor_have_their_own_names_and_units(tmp_path, columns, terms, rate):
    loans = f"{HEADER},{columns}\nF,2025-12,10000,120,{rate},active,,10000,SOFR,{terms}\n"
    expected = value(tmp_path, floating("2,,,,6"), STEEP).present_value
    assert value(tmp_path, loans, STEEP).present_value == pytest.approx(expected)


@pytest.mark.parametrize("column, word", [("index", "SOFR + 2%"), ("rate_type", "Floating")])
def test_a_floating_loan_is_not_valued_as_fixed_in_silence(tmp_path, column, word):
    loans = f"{HEADER},{column}\nF,2025-12,10000,120,7,active,,10000,{word}\n"
    assert any(f'"{column}" looks like "index"' in w for w in value(tmp_path, loans).warnings)


@pytest.mark.parametrize("rate, warned", [(7, True), (4.1, False)])
def test_a_rate_far_from_the_curve_plus_the_margin_is_pointed_out(tmp_path, rate, warned):
    warnings = value(tmp_path, floating("2,,,,", rate), STEEP).warnings
    assert any("fall by 3.0 points at their next reset" in w for w in warnings) == warned


def test_a_floaters_value_and_losses_by_a_sum_month_by_month(tmp_path):
    """It is ahead of the schedule at today's rate, and still keeps its maturity."""
    loans = (
        floating("2,2026-06,1,,", 3).replace("F,2025-12", "F,2023-12").replace(",,10000", ",,7000")
    )
    book = value(tmp_path, loans, "years,zero\n1,8\n30,8\n")
    owed, alive, own, worth, loss = 7000, 1, 1, 0, 0
    for month in range(1, 97):
        x = 0.03 / 12 if month <= 6 else 1.08 ** (1 / 12) - 1 + 0.02 / 12
        paid, owed, own = owed * x / (1 - (1 + x) ** (month - 97)), owed * (1 + x), own / (1 + x)
        worth += alive * ((0.005 * 0.4 + 0.01) * owed + 0.985 * paid) / 1.08 ** (month / 12)
        loss += alive * 0.005 * 0.6 * owed * own
        owed, alive = owed - paid, alive * 0.985
    assert (book.present_value, book.ecl_lifetime) == pytest.approx((worth, loss))
    assert book.per_loan["ecl_lifetime"][0] == pytest.approx(loss)
    arguments = ("--model", MODEL, "--curve", tmp_path / "curve.csv", "--as-of", "2025-12")
    provided = run("allowance", tmp_path / "loans.csv", *arguments, "--json")
    assert json.loads(provided.stdout)["total"] == pytest.approx(loss)


def test_a_scenario_of_rates_alone_moves_floating_loans(tmp_path):
    value(tmp_path, floating("2,,,,"), "years,zero\n1,3\n30,3\n")
    (tmp_path / "up.csv").write_text("date,short_rate\n2026 Q1,9\n2026 Q2,9\n")
    arguments = ("--curve", tmp_path / "curve.csv", "--scenario", tmp_path / "up.csv", "--json")
    book = json.loads(run("book", tmp_path / "loans.csv", "--model", MODEL, *arguments).stdout)
    usual, higher = book["economic_scenarios"]
    assert usual["present_value"] == pytest.approx(book["present_value"])
    assert 0 < abs(higher["change"]) < 0.005 * book["balance"]


def test_a_basis_point_is_the_change_in_value(tmp_path):
    usual, higher = (value(tmp_path, FIXED, STEEP, spread=s) for s in (0.01, 0.0101))
    assert usual.pv01 == pytest.approx(higher.present_value - usual.present_value, rel=1e-3)
    assert usual.duration == pytest.approx(-1e4 * usual.pv01 / usual.present_value, rel=1e-6)


@pytest.mark.parametrize("terms", ["0,,,,", "0,2025-12,1,,"])
def test_a_riskless_floating_loan_with_no_margin_is_worth_par(tmp_path, terms):
    book = value(tmp_path, floating(terms), STEEP, riskless())
    assert book.present_value == pytest.approx(10_000, rel=1e-10)
    assert abs(book.duration) < 1e-6


def test_a_floating_loan_keeps_its_rate_until_its_reset_and_within_its_limits(tmp_path):
    flat = "years,zero\n1,3\n30,3\n"
    fixed = value(tmp_path, f"{HEADER}\nF,2025-12,10000,120,7,active,,10000\n", flat)
    for terms in ("2,2036-01,12,,", "1,,,,7", "9,,,7,"):
        book = value(tmp_path, floating(terms), flat)
        assert book.present_value == pytest.approx(fixed.present_value, rel=1e-9)
        assert book.ecl_lifetime == pytest.approx(fixed.ecl_lifetime, rel=1e-9)
    cash = value(tmp_path, floating("2,2026-06,12,,"), flat, riskless()).cash_flows
    rates = 1200 * cash["interest"][1:].to_numpy() / cash["balance"][:-1].to_numpy()
    assert rates[:7] == pytest.approx([7] * 5 + [2 + 1200 * (1.03 ** (1 / 12) - 1)] * 2)


def test_a_floating_loan_with_no_curve_exits_2(tmp_path):
    (tmp_path / "loans.csv").write_text(floating("2,,,,"))
    result = run("book", tmp_path / "loans.csv", "--model", MODEL)
    assert result.exit_code == 2
    assert '1 floating loan, such as "F", and no curve' in result.output


def test_the_treasurys_table_gives_the_curve_of_the_month(tmp_path, real_data):
    (tmp_path / "loans.csv").write_text(FIXED.replace("2025-", "2023-"))
    curve = real_data / "economy/treasury-month-ends.csv"
    arguments = ("--model", MODEL, "--curve", curve, "--spread", "0.02", "--as-of", "2023-12")
    book = json.loads(run("book", tmp_path / "loans.csv", *arguments, "--json").stdout)
    assert "the par rates of treasury-month-ends.csv on 2023-12" in book["curve"]
    assert np.isclose(book["discount_rate"], 0.062, atol=0.004)


def rates_in(folder, text, **settings):
    (folder / "curve.csv").write_text(text)
    return rates_of(ValuationParams(curve=str(folder / "curve.csv"), **settings), NOW)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "tenor,zero\n1M,2\n1Y,3\n",
            "zero rates of curve.csv, which run from 2.00% at 1 month to 3.00% at 1 year,",
        ),
        ("tenor,rate\n11M,2\n1Y6M,3\n", "2.00% at 11 months to 3.00% at 1.5 years,"),
        ("tenor,rate\n1Y,2\n13W,3\n", "3.00% at 3 months to 2.00% at 1 year,"),
        ("days,rate\n73,2\n3650,3\n", "2.00% at 2.4 months to 3.00% at 10 years,"),
        ("months,rate\n2,2\n1200,3\n", "2.00% at 2 months to 3.00% at 100 years,"),
        ("Laufzeit;Zins\n2J;2\n3a;3\n", "2.00% at 2 years to 3.00% at 3 years,"),
        ("tenor,swap\n1Y,2\n2Y,3\n", "the par rates"),
        ("tenor,zero swap\n1Y,2\n2Y,3\n", "the zero rates"),
        (
            "date,DTB3,DGS2\n2025-11-03,0.02,0.03\n",
            "on 2025-11-03, which run from 0.02% at 3 months",
        ),
        ("date,tenor,rate\n2025-12-30,1Y,2\n2025-12-30,2Y,3\n", "curve.csv on 2025-12-30, which"),
        (
            "date,1M,1Y,2Y,5Y\n2025-12-29,1,1,1,1\n2025-12-30,2,2,2,\n2025-12-31,3,3,,\n",
            "on 2025-12-30",
        ),
        ("date,1M,1Y\n2025-12-31,2,2\n2026-01-02,3,3\n", "on 2025-12-31"),
        ("tenor,zero\n1Y,-4.9\n2Y,99\n", "from -4.90% at 1 year to 99.00%"),
        ("1Y,2Y\n0.95,0.9\n", "from 0.95% at 1 year"),
        ("1Y,2Y,3Y\n0.9,0.8,0.7\n", "from 0.90% at 1 year"),
        ("1Y,2Y,3Y\n1.01,0.8,0.7\n", "from 1.01% at 1 year"),
        ("1Y,2Y,3Y\n0.99,0.8,0.8\n", "from 0.99% at 1 year"),
        ("tenor,yield\n1Y,0.99\n2Y,0.8\n3Y,0.7\n", "from 0.99% at 1 year"),
        ("tenor,zero\n1Y,0.24\n2Y,0.25\n", "from 24.00% at 1 year"),
        ("tenor,zero\n1Y,0.24\n2Y,0.26\n", "from 0.24% at 1 year"),
        ("tenor,zero\n1Y,0.01\n2Y,0.1\n", "from 1.00% at 1 year"),
        ("tenor,zero (%)\n1Y,2\n2Y,3\n", "from 2.00% at 1 year"),
    ],
)
def test_a_curve_says_how_it_was_understood(tmp_path, text, words):
    described = rates_in(tmp_path, text, spread=0.015).described
    assert words in described
    assert described.endswith("plus a spread of 1.50%")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tenor,zero\n1Y,2\n12M,3\n", "each tenor must be given once"),
        ("tenor,zero\n6M,3\n365D,3.1\n1Y,3.2\n", "each tenor must be given once"),
        ("tenor,zero\n0M,2\n1Y,3\n", "from a day to 100 years"),
        ("months,zero\n1,2\n1201,3\n", "from a day to 100 years"),
        ("tenor,zero\n1Y,-5\n2Y,3\n", "are no curve"),
        ("tenor,zero\n1Y,2\n2Y,100\n", "are no curve"),
        ("tenor,factor\n1Y,0.9\n2Y,0\n", "from -100.0%"),
        ("tenor,forward\n1Y,2\n2Y,3\n", "give zero rates, par rates or discount factors"),
        ("1Y,2Y,3Y\n1,0.9,0.8\n", "fall from 1 to 0.8 could be rates or discount factors"),
        ("tenor,a,b\n1Y,2,3\n2Y,2,3\n", "a column of tenors and one of rates"),
        ("tenor,zero\n1,2\n2,3\n", 'line 2.*"1" is not a tenor'),
        ("tenor,zero\n1Y,2\n2Y,n/a\n", "line 3.*is not a rate"),
        ("1Y,2Y\n2,3\n2,3\n", "one row of rates, or a date for each row"),
        (
            "date,1Y,2Y\n2025-09-30,2,3\n2025-10-31,2,3\n",
            "no curve for 2025-12 or the month before",
        ),
        ("tenor,par\n1Y,1\n29Y,1\n30Y,20\n", "rise too steeply"),
    ],
)
def test_a_curve_just_past_a_limit_is_refused(tmp_path, text, cause):
    with pytest.raises(rnpv.InputError, match=cause):
        rates_in(tmp_path, text)


def test_par_yields_by_hand(tmp_path):
    """A bill compounds half-yearly, and the 9-month yield stands for the one-year bond."""
    factors = rates_in(tmp_path, "tenor,par\n3M,2\n5M,3\n6M,4\n9M,6\n").index.factors(12)
    year = (1 - 0.03 / 1.02) / 1.03
    assert factors[[2, 4, 5, 11]] == pytest.approx([1.01**-0.5, 1.015 ** (-5 / 6), 1 / 1.02, year])


def test_rates_later_shifted_and_following_a_scenario():
    index = DiscountCurve((0.02, 0.03, 0.04))
    rates = Rates(index, index.shifted(0.01))
    assert rates.after(1).index.forward_rates == (0.03, 0.04)
    assert rates.shifted(0.005).index.forward_rates == pytest.approx((0.025, 0.035, 0.045))
    following = rates.following((0.06, 0.11))
    path = np.array(following.index.forward_rates)
    assert path[[0, 1, 25, 49, -1]] == pytest.approx([0.06, 0.11, 0.08, 0.06, 0.04 + 0.08 / 32])
    assert following.discount.forward_rates == pytest.approx(path + 0.01)
    assert Rates(None, index).following((0.06,)) == Rates(None, index)
