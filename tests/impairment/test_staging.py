"""The three stages: days past due, probation, maturity, and the rise in risk since lending."""

import json

import numpy as np
import pandas as pd
import pytest

import rnpv
from builders import ROOT
from builders import rnpv as run
from worked import SLOPE, economy, flat_model, loan, loss, panel, pd_of, provided, tape

CASES = ROOT / "tests/cases/allowance"


def of_case(loans, model, tmp_path, *more):
    arguments = ("allowance", loans, "--model", model, "--basis", "ifrs9", "--out", tmp_path)
    result = run(*arguments, "--json", *more)
    assert result.exit_code == 0, result.output
    return pd.read_csv(tmp_path / "allowance.csv", index_col="loan_id"), json.loads(result.stdout)


def stages(allowance):
    return allowance.per_loan.set_index("loan_id")["stage"].to_dict()


def test_a_loan_made_in_a_bad_market_starts_in_stage_1(tmp_path):
    loans, _ = of_case(CASES / "day-one/loans.csv", CASES / "day-one/model.json", tmp_path)
    new = loans.loc["made-this-month"]
    assert loans["stage"].tolist() == [1, 1]
    assert new["pd_as_originated"] == new["pd_lifetime"]
    assert round(new["allowance"]) == 1034


def test_stages_go_by_days_where_the_file_has_them(tmp_path):
    folder = CASES / "days"
    more = ("--layout", folder / "mapping.yaml", "--params", folder / "params.yaml")
    loans, _ = of_case(
        folder / "loans.csv", folder / "model.json", tmp_path, *more, "--as-of=2025-12"
    )
    by_days = {0: 1, 30: 1, 31: 2, 32: 2, 89: 2, 90: 2, 91: 3, 92: 3, 93: 3, 94: 3}
    assert loans["stage"].to_dict() == {f"dpd{days}": stage for days, stage in by_days.items()}
    assert loans.query("stage == 3")["allowance"].tolist() == pytest.approx([600] * 4)
    assert loans.loc["dpd31", "reason"] == "more than 30 days past due"


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"stage_2_days": 31, "stage_3_days": 89}, [1, 1, 1, 2, 2, 3]),
        ({"stage_2_unpaid": 1}, [1, 2, 2, 2, 2, 2]),
    ],
)
def test_the_limits_in_days_are_the_users_and_give_way_to_changed_instalments(rules, expected):
    folder = CASES / "days"
    data = {"layout": str(folder / "mapping.yaml"), "as_of": "2025-12"}
    params = rnpv.Params(data=data, allowance={"basis": "ifrs9", "pd_ratio": 9, **rules})
    found = rnpv.allowance(folder / "loans.csv", rnpv.load_model(folder / "model.json"), params)
    assert [stages(found)[f"dpd{days}"] for days in (0, 30, 31, 32, 89, 90)] == expected


def test_limits_in_days_are_named_where_the_file_has_none():
    found = provided(tape(loan("A")), stage_2_days=15)
    assert "no days past due" in found.warnings[0]


def test_money_owed_a_year_past_maturity_is_in_default(tmp_path):
    model = ROOT / "tests/cases/model.json"
    loans, whole = of_case(CASES / "past-maturity/t.csv", model, tmp_path, "--as-of=2025-01")
    assert loans.loc["X1", ["stage", "balance", "allowance"]].tolist() == [3, 3000, 1800]
    assert not any("leaves out" in warning for warning in whole["warnings"])


@pytest.mark.parametrize("repayment", ["level", "interest_only"])
def test_a_loan_past_maturity_moves_through_the_stages(repayment):
    """Each matured so many months ago, on a day that is not known."""
    owing = {"repayment": repayment, "balance": 100}
    loans = tape(*(loan(str(ago), term=12 - ago, **owing) for ago in range(5)))
    found = provided(loans, pd_ratio=1000)
    assert stages(found) == {"0": 1, "1": 2, "2": 2, "3": 3, "4": 3}
    assert found.per_loan["allowance"].tolist() == pytest.approx([30.3] * 3 + [60] * 2)


def test_days_past_due_are_provided_for_whatever_the_status():
    loans = tape(loan("a", days_past_due=30), loan("b", days_past_due=31))
    late = 600 * (1 - 0.5 * 0.99**24)
    assert provided(loans).per_loan["allowance"].tolist() == pytest.approx([loss(12), late])


@pytest.mark.parametrize(("basis", "count"), [("cecl", 1), ("ifrs9", 0)])
def test_recoveries_that_are_expected_only_because_of_a_blank_are_named(basis, count):
    gone = loan("b", "default", event_date="2025-10", balance=0, recovery=None)
    found = provided(tape(loan("a"), gone), basis=basis)
    assert sum("lower by 400 that is still expected" in each for each in found.warnings) == count


def test_a_balance_on_a_loan_that_is_called_repaid_is_named():
    ended = {"term": 6, "event_date": "2025-06"}
    loans = tape(loan("a"), loan("b", "matured", **ended), loan("c", "matured", balance=0, **ended))
    (warning,) = provided(loans).warnings
    assert 'matured, such as "b", though it gives balances of 1,000' in warning


def test_the_limits_in_instalments_are_the_users():
    loans = tape(loan("C", "late", event_date="2025-10"), loan("D", "late", event_date="2025-06"))
    assert stages(provided(loans, stage_2_unpaid=5, stage_3_unpaid=9, pd_ratio=5)) == {
        "C": 1,
        "D": 3,
    }
    found = provided(loans, stage_3_unpaid=3)
    assert found.per_loan.loc[0, ["stage", "allowance"]].tolist() == [3, pytest.approx(600)]
    found = provided(loans, stage_2_unpaid=5, stage_3_unpaid=9)
    assert found.per_loan["reason"][0] == "rise in lifetime PD"


@pytest.mark.parametrize(("months", "on_probation"), [(6, "bcd"), (5, "cd"), (2, ""), (0, "")])
def test_a_cure_stays_in_stage_2_for_its_probation(months, on_probation):
    """a, b and c were last two behind 7, 6 and 3 months ago. d was in default 3 months ago."""
    stories = {
        "a": [0, 0, 0, 1, 2] + [0] * 7,
        "b": [0, 0, 0, 0, 1, 2] + [0] * 6,
        "c": [0] * 7 + [1, 2, 0, 0, 0],
        "d": [0] * 4 + [1, 2, 3, 4, 5, 0, 0, 0],
        "e": [0] * 9 + [1, 0, 0],
    }
    found = provided(panel(stories), probation_months=months)
    assert stages(found) == {name: 1 + (name in on_probation) for name in stories}
    expected = [loss(24 if name in on_probation else 12) for name in stories]
    assert found.per_loan["allowance"].tolist() == pytest.approx(expected)


def after_a_jump(points, **rules):
    """Unemployment was 5 until June, and has stood `points` higher since."""
    model = flat_model(0.001, economy=economy(values=[5.0] * 30 + [5.0 + points] * 6))
    loans = tape(loan("before"), loan("since", origination_date="2025-09", term=27))
    return provided(loans, model, **rules)


def test_the_rise_in_risk_is_measured_from_the_economy_of_the_day_of_lending():
    found = after_a_jump(3)
    today = pd_of([0.001 * np.exp(3 * SLOPE)] * 24)
    assert found.per_loan["pd_lifetime"].tolist() == pytest.approx([today, today])
    assert found.per_loan["pd_as_originated"].tolist() == pytest.approx(
        [pd_of([0.001] * 24), today]
    )
    assert stages(found) == {"before": 2, "since": 1}


@pytest.mark.parametrize(
    ("rules", "stage"),
    [
        ({"pd_rise": 0.0168}, 2),
        ({"pd_rise": 0.0169}, 1),
        ({"pd_ratio": 2.41}, 2),
        ({"pd_ratio": 2.43}, 1),
    ],
)
def test_a_significant_rise_passes_both_limits(rules, stage):
    """The PD over two years went from 2.373% to 5.739%: 2.419 times, and 1.683 points a year."""
    assert stages(after_a_jump(3, **rules))["before"] == stage


def test_a_forecast_recovery_is_no_news():
    """Unemployment has come back from 9 exactly as its rule said, since before the loan."""
    values = [9.0] * 18 + [5 + 4 * 0.9**month for month in range(1, 19)]
    found = provided(tape(loan("A")), flat_model(economy=economy(values=values, pull=0.1)))
    assert found.per_loan["pd_as_originated"][0] == pytest.approx(found.per_loan["pd_lifetime"][0])


def test_the_rise_in_risk_is_measured_from_the_state_of_the_day_of_lending():
    """The states never change by themselves, so that each has a plain PD."""
    record = {"p_bad": [0.0] * 20 + [1.0] * 4}
    states = {"persistence": {"B": 1, "G": 1}, "p_bad_now": 1.0}
    model = flat_model((0.01, 0.001), as_of="2025-12", past=record, **states)
    made = {"2025-08": 28, "2025-09": 27}
    found = provided(tape(*(loan(m, origination_date=m, term=t) for m, t in made.items())), model)
    expected = [pd_of([0.001] * 24), pd_of([0.01] * 24)]
    assert found.per_loan["pd_as_originated"].tolist() == pytest.approx(expected)
    assert stages(found) == {"2025-08": 2, "2025-09": 1}


@pytest.mark.parametrize("record", [{}, {"p_bad": [0.5] * 22 + [0.1, 0.3, 0.9]}])
def test_the_state_of_that_day_fades_as_the_chain_says(record):
    """Bad lasts with 0.8 and Good with 0.9: a third of months are Bad, and 0.7 of a gap is kept."""
    states = {"persistence": {"B": 0.8, "G": 0.9}, "p_bad_now": 0.9}
    model = flat_model((0.1, 0.0), as_of="2025-12", past=record, **states)
    found = provided(tape(loan("A", origination_date="2025-10", term=3)), model)
    then = 0.1 if record else 1 / 3 + (0.9 - 1 / 3) * 0.7**2
    expected = 0.1 * (1 / 3 + (then - 1 / 3) * 0.7**2)
    assert found.per_loan["pd_as_originated"][0] == pytest.approx(expected)


def test_news_of_the_slow_level_is_a_rise_in_risk():
    """The level was 2 two months ago, and is 3 today. Half of its log is left after a month."""
    ahead = [3 ** (0.5**month) for month in (1, 2)]
    past = {"level": [1, 2, 2.5, 3], "memory": 0.5}
    model = flat_model(as_of="2025-12", past=past, levels={"default": ahead})
    found = provided(tape(loan("A", origination_date="2025-10", term=4)), model)
    expected = pd_of([0.01 * 2 ** (0.5**month) for month in (3, 4)])
    assert found.per_loan["pd_as_originated"][0] == pytest.approx(expected)


def test_a_vintage_that_turned_out_badly_is_a_rise_in_risk():
    vintages = {"starts": ["2023-01", "2024-10"], "default": [1, 3], "prepayment": [1, 1]}
    found = provided(tape(loan("A")), flat_model(hazard_effects={"vintages": vintages}))
    figures = found.per_loan.loc[0, ["pd_as_originated", "pd_lifetime"]].tolist()
    assert figures == pytest.approx([pd_of([0.01] * 24), pd_of([0.03] * 24)])


def test_todays_scenarios_were_in_view_when_a_young_loan_was_made():
    model = flat_model(economy={"scenarios": [{"name": "x", "weight": 1, "default_multiplier": 4}]})
    made = {"2025-12": 24, "2025-06": 30, "2024-12": 36, "2023-12": 48}
    found = provided(tape(*(loan(m, origination_date=m, term=t) for m, t in made.items())), model)
    calm = pd_of([0.01] * 24)
    stressed = pd_of([0.04] * 24)
    by_month = found.per_loan.set_index("loan_id")["pd_as_originated"][list(made)]
    assert by_month.tolist() == pytest.approx([stressed, (calm * stressed) ** 0.5, calm, calm])


def test_without_a_record_the_slow_level_of_that_day_is_inferred_from_todays():
    """A month back keeps 0.97 of today's log level, and a month on keeps 0.97 of that."""
    model = flat_model(levels={"default": [3, 1]})
    found = provided(tape(loan("A", origination_date="2025-11", term=2)), model)
    assert found.per_loan["pd_as_originated"][0] == pytest.approx(0.01 * 3 ** (0.97**2))
