"""From a tape to the book's value: what is valued, what is set apart, and what adds up."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from builders import PAPER_MODEL, paper_model, rnpv, value_history
from rnpv import Loan, Params, price, value_book
from rnpv.valuation.book import ADDITIVE

HEADER = "loan_id,origination_date,amount,term,rate,status,event_date,balance,grade\n"
NEW = "new,2020-06,8500,60,0.12,active,,,A\n"
QUICK = Params(valuation={"paths": 1000})


@pytest.fixture
def tape(tmp_path):
    def write(*rows):
        (tmp_path / "tape.csv").write_text(HEADER + "".join(rows))
        return tmp_path / "tape.csv"

    return write


@pytest.fixture(scope="module")
def valued(fitted):
    return value_history(fitted.model, fitted.history, Params())


def test_a_new_loan_is_worth_its_quote(tape):
    model = paper_model(p_bad_now=0.25)
    for quote in price(model, Loan.level(8500, 60, rate=0.12), [0.06]):
        found = value_book(tape(NEW), model, QUICK, quote.start)
        assert (found.mean, found.sd) == pytest.approx((quote.mean, quote.sd))
        assert found.expected_yield == pytest.approx(quote.expected_yield)
    assert not found.ranges
    assert "No ranges" in found.warnings[-1]


def test_the_reported_balance_wins_over_the_schedule(tape):
    rows = NEW, "a,2020-01,1200,12,0,active,,,A\n", "b,2020-01,1200,12,0,active,,1400,A\n"
    loans = value_book(tape(*rows), paper_model(), QUICK).per_loan.set_index("loan_id")
    assert loans["balance"][["a", "b"]].tolist() == pytest.approx([700, 1400])
    assert loans["present_value"]["b"] == pytest.approx(2 * loans["present_value"]["a"])


def test_a_late_loan_is_a_mixture_of_default_and_cure(tape):
    path = tape(
        NEW, "l,2020-01,1200,12,0,late,2020-05,,A\n", "ok,2020-01,1200,12,0,active,,900,A\n"
    )
    params = Params(valuation={"late_roll_rates": [0.1, 0.7], "discount_rate": 0, "paths": 1000})
    found = value_book(path, paper_model(), params)
    late, healthy = (found.per_loan.set_index("loan_id").loc[name] for name in ("l", "ok"))
    assert (late["status"], late["unpaid"], late["balance"]) == ("late", 2, pytest.approx(900))
    assert late["present_value"] == pytest.approx(0.7 * 0.25 * 900 + 0.3 * healthy["present_value"])
    assert found.headline()["late"]["loans"] == 1


def test_unmatched_and_overdue_loans_are_reported_not_valued(tape):
    segment = paper_model().segments[0].model_dump() | {"where": {"grade": "A"}}
    rows = NEW, "z,2020-06,500,12,0.1,active,,,Z\n", "old,2019-01,900,12,0.1,active,,77,A\n"
    found = value_book(tape(*rows), paper_model(segments=[segment]), QUICK)
    assert (found.loans, found.balance) == (1, pytest.approx(8500))
    assert found.not_valued["balance"].tolist() == pytest.approx([500, 77])
    assert len(found.per_loan) == 3
    assert (
        '1 loan with a balance of 500 that no segment of the model matches ("Z, 12'
        in found.warnings[0]
    )


def test_every_unmatched_group_is_counted_in_the_warning(tape):
    segment = paper_model().segments[0].model_dump() | {"where": {"grade": "A"}}
    others = (f"z{n},2020-06,500,12,0.1,active,,,Z{n}\n" for n in range(70))
    found = value_book(tape(NEW, *others), paper_model(segments=[segment]), QUICK)
    assert "and 67 more" in found.warnings[0]


def test_a_run_off_book_says_so(tape):
    path = tape("p,2020-01,1200,12,0.1,prepaid,2020-05,,A\n")
    assert "Nothing is outstanding" in rnpv("book", path, "--model", PAPER_MODEL).stdout
    found = json.loads(rnpv("book", path, "--model", PAPER_MODEL, "--json").stdout)
    assert [found[key] for key in ("loans", "balance", "mean", "sd", "systematic_sd")] == [0] * 5


def test_the_command_writes_a_table_whose_text_stays_text(tape, tmp_path):
    path = tape(NEW, "=1+1,2020-01,1200,12,0.1,late,2020-06,,A\n")
    result = rnpv("book", path, "--model", PAPER_MODEL, "--discount-rate", 0.05, "--out", tmp_path)
    assert "2 loans at the end of 2020-06, discounted at 5%" in result.stdout
    assert pd.read_csv(tmp_path / "loan_values.csv")["loan_id"].tolist() == ["'=1+1", "new"]
    assert pd.read_csv(tmp_path / "cash_flows.csv")["month"][0] == "2020-07"


def test_contributions_and_cash_flows_add_up(valued):
    totals = [getattr(valued, name.removesuffix("_contribution")) for name in ADDITIVE]
    for table in (valued.by_segment, valued.by_vintage, valued.by_status, valued.per_loan):
        assert table[ADDITIVE].sum().tolist() == pytest.approx(totals, rel=1e-9)
    assert valued.cash_flows["discounted"].sum() == pytest.approx(valued.present_value)
    assert np.hypot(valued.systematic_sd, valued.diversifiable_sd) == pytest.approx(valued.sd)
    assert 0 < valued.ecl_12_months < valued.ecl_lifetime


def test_ranges_surround_their_figures_and_hold_the_truth(valued, book, fitted):
    for name in ("mean", "sd", "ecl_12_months", "ecl_lifetime", "expected_yield"):
        low, high = valued.ranges[name]
        assert low < getattr(valued, name) < high, name
    (low, high), (worst, best) = valued.ranges["mean"], valued.ranges["outcome"]
    assert worst < low < value_history(book.truth, fitted.history, QUICK).mean < high < best


def test_scenarios_and_sensitivities_move_the_right_way(valued):
    change = valued.scenarios.set_index("name")["change"]
    assert change["Severe downturn"] < change["A Bad year"] < change["As modelled"] == 0
    moves = valued.sensitivities.set_index("input")
    for name in ("Default hazard", "Discount rate", "Next month", "Bad spells", "Late loans"):
        assert moves["change_up"][name] < 0 < moves["change_down"][name], name
    by_start = valued.by_start.set_index("start")["mean"]
    assert moves["change_up"]["Next month"] == pytest.approx(by_start["B"] - valued.mean)


def test_a_bad_run_without_a_bad_state_gives_no_figure(tape):
    usual = paper_model().segments[0].model_dump()
    same = {k: dict.fromkeys("BG", usual[k]["G"]) for k in ("default", "prepayment", "recovery")}
    found = value_book(tape(NEW), paper_model(segments=[usual | same]), QUICK)
    row = found.scenarios.set_index("name").loc["A Bad year"]
    assert np.isnan(row["mean"])
    assert "no Bad state" in row["settings"]
    assert found.systematic_sd == 0


def test_a_run_off_book_under_a_segmented_model(fitted):
    loans = fitted.history.loans
    ended = replace(fitted.history, loans=loans[~loans["status"].isin(["active", "late"])])
    assert value_history(fitted.model, ended, QUICK).loans == 0
