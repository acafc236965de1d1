"""The allowance against sums by hand: that of docs/allowance.md, and those with scenarios."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import rnpv
from builders import ROOT
from builders import rnpv as run
from worked import SLOPE, economy, flat_model, loan, loss, panel, pd_of, provided, tape

BY_HAND = tape(
    loan("A", forbearance="no"),
    loan("B", forbearance="yes"),
    loan("C", "late", event_date="2025-10"),
    loan("D", "late", event_date="2025-06"),
)
LATE = 600 * (1 - 0.5 * 0.99**24)


def test_the_allowance_ties_to_the_sum_in_the_manual():
    staged = provided(BY_HAND, basis="ifrs9")
    lifetime = provided(BY_HAND, basis="cecl")
    assert staged.per_loan["stage"].tolist() == [1, 2, 2, 3]
    assert staged.per_loan["allowance"].tolist() == pytest.approx([loss(12), loss(24), LATE, 600])
    assert lifetime.per_loan["allowance"].tolist() == pytest.approx([loss(24), loss(24), LATE, 600])
    manual = (ROOT / "docs/allowance.md").read_text()
    total = re.search(r"\| Total .*\| ([\d,.]+) \| ([\d,.]+) \|\n", manual)
    assert total.groups() == (f"{staged.modelled:,.2f}", f"{lifetime.modelled:,.2f}")


def test_every_table_of_the_allowance_by_hand():
    found = provided(BY_HAND)
    soon = [loss(12), loss(12), 600 * (1 - 0.5 * 0.99**12), 600]
    ever = [loss(24), loss(24), LATE, 600]
    loans = found.per_loan
    assert loans["ecl_12_months"].tolist() == pytest.approx(soon)
    assert loans["ecl_lifetime"].tolist() == pytest.approx(ever)
    assert (600 * loans["pd_12_months"]).tolist() == pytest.approx(soon)
    assert (600 * loans["pd_lifetime"]).tolist() == pytest.approx(ever)
    assert loans[["lgd", "ead"]].to_numpy() == pytest.approx(np.tile([0.6, 1000], (4, 1)))
    by_stage = [
        [1, 1, 1000, soon[0], ever[0], soon[0]],
        [2, 2, 2000, soon[1] + soon[2], ever[1] + LATE, ever[1] + LATE],
        [3, 1, 1000, 600, 600, 600],
    ]
    assert found.by_stage.to_numpy(float) == pytest.approx(np.array(by_stage))
    assert found.by_reason[["stage", "reason", "loans"]].to_numpy().tolist() == [
        [1, "", 1],
        [2, "at least 2 instalments unpaid", 1],
        [2, "forbearance", 1],
        [3, "in default", 1],
    ]
    assert found.by_scenario.to_numpy().tolist() == [["As modelled", 1, pytest.approx(found.total)]]
    assert found.headline()["balance"] == 4000
    assert (found.warnings, found.expected_recoveries, found.unadjusted) == ((), 0, None)


def test_the_parameters_multiply_to_the_loss():
    years = provided(BY_HAND, basis="cecl").by_period
    assert years["year"].tolist() == [1, 2]
    assert years["lgd"].tolist() == pytest.approx([0.6, 0.6])
    assert years["pd"][0] == pytest.approx(1 - 2.5 / 3 * 0.99**12)
    product = years[["pd", "lgd", "ead", "discount"]].prod(axis=1)
    assert product.tolist() == pytest.approx(years["ecl"].tolist())


def test_each_loans_years_by_hand():
    loans = tape(loan("long", term=39), loan("short", term=18))
    params = rnpv.Params(data={"as_of": "2025-12"})
    years = rnpv.allowance(loans, flat_model(), params, by_year=True).per_period
    assert years[["loan_id", "year"]].to_numpy().tolist() == [
        ["long", 1], ["long", 2], ["long", 3], ["short", 1]
    ]  # fmt: skip
    expected = [loss(12), loss(24) - loss(12), loss(27) - loss(24), loss(6)]
    assert years["ecl"].tolist() == pytest.approx(expected)


def hazards_with(unemployment):
    return 0.01 * np.exp(SLOPE * (np.array(unemployment) - 5))


def test_the_scenarios_paths_and_weights_by_hand():
    """Once a path ends, unemployment closes half of its gap from 5 each month."""
    scenarios = [
        {"name": "calm", "weight": 0.5},
        {"name": "slump", "weight": 0.3, "paths": {"unemployment": [6, 7, 8] + [9] * 15}},
        {"name": "boom", "weight": 0.2, "paths": {"unemployment": [4] * 24}},
        {"name": "for information", "paths": {"unemployment": [15] * 24}},
    ]
    model = flat_model(economy=economy(scenarios, pull=0.5))
    slump = [6, 7, 8] + [9] * 15 + [5 + 4 / 2**month for month in range(1, 7)]
    paths = ([5] * 24, slump, [4] * 24)
    soon = np.array([600 * pd_of(hazards_with(path[:12])) for path in paths])
    ever = np.array([600 * pd_of(hazards_with(path)) for path in paths])
    weights = np.array([0.5, 0.3, 0.2])

    found = provided(tape(loan("A"), loan("B", forbearance="yes")), model)
    assert found.per_loan["allowance"].tolist() == pytest.approx([weights @ soon, weights @ ever])
    assert found.by_scenario["name"].tolist() == ["calm", "slump", "boom"]
    assert found.by_scenario["allowance"].tolist() == pytest.approx(soon + ever)
    assert found.by_period["ecl"].sum() == pytest.approx(2 * weights @ ever)


def test_a_weighted_shock_reaches_performing_loans_and_defaults_alike():
    shock = {"default_multiplier": 2, "recovery_haircut": 0.5}
    scenarios = [{"name": "calm", "weight": 0.75}, {"name": "shock", "weight": 0.25, **shock}]
    model = flat_model(economy={"scenarios": scenarios})
    found = provided(BY_HAND.iloc[[0, 3]], model)
    shocked = np.array([800 * pd_of([0.02] * 12), 800])
    calm = np.array([loss(12), 600])
    assert found.per_loan["allowance"].tolist() == pytest.approx(0.75 * calm + 0.25 * shocked)
    assert found.by_scenario["allowance"].tolist() == pytest.approx([calm.sum(), shocked.sum()])


def test_scenarios_without_weights_are_said_not_to_count():
    model = flat_model(economy=economy([{"name": "slump", "paths": {"unemployment": [9] * 24}}]))
    found = provided(tape(loan("A")), model)
    assert found.total == pytest.approx(loss(12))
    assert "No scenario has a weight" in found.warnings[0]


def test_a_tapes_old_defaults_are_written_off_and_its_recoveries_taken_off():
    loans = tape(
        loan("A"),
        loan("over", "default", event_date="2021-06", recovery=400),
        loan("open", "default", event_date="2021-06"),
        loan("young", "default", event_date="2025-06", recovery=300),
    ).assign(origination_date="2020-12", term=84, rate=0.06)
    found = provided(loans)
    failed = found.per_loan.set_index("loan_id").query("stage == 3")
    assert failed["balance"].to_dict() == {"open": 1000, "young": 700}
    assert failed["allowance"].tolist() == pytest.approx([600, 700 - (0.4 * 1005 - 300) / 1.005])
    assert failed["lgd"].tolist() == pytest.approx(failed["allowance"] / [1000, 700])
    assert set(failed["segment"]) == {"all"}
    assert "takes 1 default as written off" in found.warnings[0]
    assert "balances of 1,000" in found.warnings[0]


@pytest.mark.parametrize(("basis", "expected"), [("cecl", 300), ("ifrs9", 0)])
def test_only_cecl_counts_what_a_written_off_loan_should_still_recover(basis, expected):
    """It was written off this month, when a quarter of the usual 400 came in."""
    gone = {"status": "default", "balance": 0, "recovery": 100}
    loans = panel({"sound": [0] * 12, "gone": [0] * 11 + [gone]})
    found = provided(loans, flat_model(workouts={"timing": [0.25, 0, 0.75]}), basis)
    assert found.expected_recoveries == pytest.approx(expected)
    assert found.total == pytest.approx(loss(24 if basis == "cecl" else 12) - expected)
    assert found.by_stage["loans"].tolist() == [1, 0, 0]


def test_expected_recoveries_never_pass_the_amount_written_off():
    """A default owes a month's interest too, and here all of it is recovered."""
    loans = tape(loan("gone", "default", event_date="2025-12", balance=0, rate=0.12))
    model = flat_model(workouts={"timing": [0, 1]})
    more = [{"recovery": 5, "reason": "Guaranteed"}]
    found = provided(pd.concat([loans, tape(loan("A"))]), model, "cecl", more)
    assert found.expected_recoveries == pytest.approx(1000)


def test_an_overlay_is_shown_apart_and_needs_a_reason(tmp_path):
    BY_HAND.to_csv(tmp_path / "loans.csv", index=False)
    (tmp_path / "model.json").write_text(flat_model().to_json())
    settings = tmp_path / "params.yaml"
    arguments = ("allowance", tmp_path / "loans.csv", "--model", tmp_path / "model.json")
    arguments += ("--params", settings, "--as-of", "2025-12")
    settings.write_text("allowance: {overlays: [{amount: 50, reason: Floods}]}")
    found = json.loads(run(*arguments, "--json", "--out", tmp_path / "out").stdout)
    assert (found["overlay"], found["total"]) == (50, pytest.approx(found["modelled"] + 50))
    by_year = pd.read_csv(tmp_path / "out/allowance_by_year.csv")
    assert by_year["ecl"].sum() == pytest.approx(found["modelled"] - 600)
    assert "Overlay: Floods" in run(*arguments).stdout
    settings.write_text("allowance: {overlays: [{amount: 50}]}")
    refused = run(*arguments)
    assert refused.exit_code == 2
    assert "reason" in refused.output


def test_an_overlay_may_release_all_of_the_allowance_and_no_more():
    def releasing(amount):
        return provided(tape(loan("A")), overlays=[{"amount": -amount, "reason": "Insured"}])

    assert releasing(68).total == pytest.approx(loss(12) - 68)
    with pytest.raises(rnpv.InputError, match="take away more than the modelled allowance of 68"):
        releasing(69)


@pytest.mark.parametrize("timing", [[1], [0] * 8 + [1]])
def test_a_second_default_is_provided_for_as_a_first_one(timing):
    stories = {"first": [0] * 20 + [1, 2, 3, 4], "second": [1, 2, 3, 4] + [0] * 16 + [1, 2, 3, 4]}
    loans = panel(stories, "2024-01").assign(origination_date="2023-12", repayment="level")
    paid = loans.groupby("loan_id").cumcount() + 1 - loans["months_past_due"]
    loans = loans.assign(amount=3600, balance=3600 - 100 * paid)
    found = provided(loans, flat_model(workouts={"timing": timing}))
    assert found.per_loan["allowance"].tolist() == pytest.approx([0.6 * 1600] * 2)


def test_an_old_model_is_pointed_out():
    params = rnpv.Params(data={"as_of": "2025-12"}, scenarios=[{"name": "x", "weight": 1}])
    warnings = rnpv.allowance(tape(loan("A")), flat_model(as_of="2025-09"), params).warnings
    assert "The model is as of 2025-09 and the loans as of 2025-12" in warnings[-1]
    assert "Not applied" not in " ".join(warnings)


@pytest.mark.parametrize("timing", [[1], [0] * 8 + [1]])
def test_cash_from_a_first_default_does_not_count_against_the_second(timing):
    paid_down = [{"balance": 700, "months_past_due": unpaid} for unpaid in (0, 0, 0, 1, 2, 3, 4)]
    story = [1, 2, 3, 4, {"months_past_due": 5, "balance": 700, "recovery": 300}, *paid_down]
    found = provided(panel({"a": story}), flat_model(workouts={"timing": timing}), "cecl")
    assert found.total == pytest.approx(0.6 * 700)


def test_nothing_more_is_expected_of_a_workout_that_is_taken_as_over():
    old = {"origination_date": "2020-12", "term": 84, "event_date": "2022-06"}
    loans = tape(
        *(loan(str(cash), "default", recovery=cash, **old) for cash in (0, 400)), loan("A")
    )
    assert provided(loans, basis="cecl").total == pytest.approx(loss(24))


def test_cash_that_has_come_lowers_the_cap_on_expected_recoveries():
    """It owed 1,000 and a month's interest, of which 300 is back. All the rest is to come."""
    gone = {"status": "default", "balance": 0, "recovery": 300}
    loans = panel({"sound": [0] * 12, "gone": [0] * 11 + [gone]}).assign(rate=0.12)
    model = flat_model(workouts={"timing": [0, 1]})
    found = provided(loans, model, "cecl", [{"recovery": 5, "reason": "Guaranteed"}])
    assert found.expected_recoveries == pytest.approx(700)
