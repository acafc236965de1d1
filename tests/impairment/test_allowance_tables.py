"""The allowance's tables and warnings on a book of unequal loans, against sums by hand."""

from dataclasses import replace

import pandas as pd
import pytest

from builders import projected
from exports import read
from rnpv import InputError, Params
from rnpv.impairment.allowance import measure_allowance
from worked import TODAY, flat_model, flat_segment, loan, panel, tape

HAZARD = 0.013
LGD = 0.63
MODEL = flat_model(segments=[flat_segment(HAZARD, recovery=1 - LGD)])
LIVE = {"long": (1730.0, 61), "short": (410.0, 7)}
"""Each loan's balance, and the months until it falls due."""


def owing(name, balance, months):
    return loan(name, amount=balance, balance=balance, term=12 + months)


def failed(name, balance, **cells):
    return loan(name, "default", event_date="2025-11", balance=balance, **cells)


def measured(history, model=MODEL, every_year=False, adjustments=(), **rules):
    params = Params(allowance=rules, adjustments=adjustments)
    own = projected(model, history, params)
    return measure_allowance(own.portfolio, own.assumptions, params.allowance, every_year)


def pd_between(first, last):
    """The chance of a default after month `first`, and by month `last`."""
    return (1 - HAZARD) ** first - (1 - HAZARD) ** last if last > first else 0.0


@pytest.fixture(scope="module")
def live():
    rows = [owing(name, *terms) for name, terms in LIVE.items()]
    return read(tape(*rows), as_of=TODAY).history


def test_every_year_of_the_book_and_of_each_loan_by_hand(live):
    allowance = measured(live, every_year=True)
    by_loan = []
    for name, (balance, months) in LIVE.items():
        for year, start in enumerate(range(0, months, 12), 1):
            chance = pd_between(start, min(start + 12, months))
            by_loan.append([name, year, chance, LGD, balance, 1.0, chance * LGD * balance])
    expected = pd.DataFrame(
        by_loan, columns=["loan_id", "year", "pd", "lgd", "ead", "discount", "ecl"]
    )
    pd.testing.assert_frame_equal(allowance.per_period, expected, check_dtype=False)

    years = allowance.by_period
    ecl = expected.groupby("year")["ecl"].sum().to_numpy()
    assert years["year"].tolist() == [1, 2, 3, 4, 5, 6]
    assert years["ecl"].tolist() == pytest.approx(ecl)
    assert years["pd"].tolist() == pytest.approx(ecl / LGD / (1730 + 410))


def test_under_ifrs9_a_loan_in_stage_1_is_provided_for_its_first_year(live):
    rows = measured(live, basis="ifrs9").per_loan.set_index("loan_id")
    for name, (balance, months) in LIVE.items():
        soon = pd_between(0, min(months, 12))
        ever = pd_between(0, months)
        expected = {
            "stage": 1,
            "pd_12_months": soon,
            "pd_lifetime": ever,
            "ecl_12_months": soon * LGD * balance,
            "ecl_lifetime": ever * LGD * balance,
            "allowance": soon * LGD * balance,
        }
        assert rows.loc[name, list(expected)].to_dict() == pytest.approx(expected)


def test_the_total_is_the_modelled_loss_and_the_overlays_with_the_unadjusted_loss_beside_it(live):
    overlays = [{"amount": 31.5, "reason": "Floods"}, {"amount": -7.25, "reason": "Insured"}]
    adjustments = [{"recovery": 0, "reason": "The collateral is gone"}]
    allowance = measured(live, adjustments=adjustments, overlays=overlays)
    defaults = 1730 * pd_between(0, 61) + 410 * pd_between(0, 7)
    headline = allowance.headline()
    stages = headline.pop("stages")
    assert headline == pytest.approx(
        {
            "basis": "cecl",
            "balance": 2140,
            "modelled": defaults,
            "overlay": 24.25,
            "total": defaults + 24.25,
            "expected_recoveries": 0,
            "unadjusted": LGD * defaults,
        }
    )
    assert {stage: row["loans"] for stage, row in stages.items()} == {"1": 2, "2": 0, "3": 0}
    assert allowance.per_period.empty


def test_a_book_without_risk_has_no_allowance_to_release(live):
    riskless = flat_model(0.0)
    assert measured(live, riskless).total == 0
    cancelling = [{"amount": amount, "reason": "Judged"} for amount in (0.5, -0.5)]
    assert measured(live, riskless, overlays=cancelling).total == 0
    with pytest.raises(InputError, match="take away more than the modelled allowance of 0"):
        measured(live, riskless, overlays=cancelling[1:])


@pytest.fixture(scope="module")
def defaults():
    """Each defaulted last month, and has recovered nothing."""
    rows = [
        failed("large", 870, amount=870),
        failed("tiny", 0.8, amount=0.8),
        failed("gone", 0, amount=530),
        failed("tiny and gone", 0, amount=2),
        loan("long gone", "default", event_date="2025-01", balance=0, recovery=90),
    ]
    return read(tape(*rows), as_of=TODAY).history


@pytest.mark.parametrize(
    ("basis", "written_off"), [("ifrs9", {}), ("cecl", {"gone": -196.1, "tiny and gone": -0.74})]
)
def test_a_default_has_a_row_while_it_has_a_balance_or_an_expected_recovery(
    defaults, basis, written_off
):
    """37% of each recent default is still to come."""
    allowance = measured(defaults, basis=basis)
    rows = allowance.per_loan.set_index("loan_id")
    on_the_book = {"large": 548.1, "tiny": 0.504}
    assert rows["allowance"].to_dict() == pytest.approx(on_the_book | written_off)
    assert rows["reason"].to_dict() == dict.fromkeys(on_the_book, "in default") | dict.fromkeys(
        written_off, "written off, with more to recover"
    )
    assert rows["lgd"].dropna().to_dict() == pytest.approx(dict.fromkeys(on_the_book, LGD))
    assert set(rows["pd_12_months"]) == set(rows["pd_lifetime"]) == {1}
    assert allowance.by_stage["loans"].tolist() == [0, 0, 2]
    assert allowance.by_reason["loans"].sum() == len(rows)
    assert allowance.expected_recoveries == pytest.approx(-sum(written_off.values()))
    assert allowance.by_scenario["allowance"].tolist() == pytest.approx([allowance.total])


def test_a_default_that_should_recover_in_full_keeps_its_row(defaults):
    model = flat_model(segments=[flat_segment(recovery=1.0)])
    rows = measured(defaults, model, basis="ifrs9").per_loan
    assert rows[["loan_id", "allowance"]].to_numpy().tolist() == [["large", 0], ["tiny", 0]]


def test_a_default_that_is_worth_more_than_its_written_down_balance_keeps_its_row():
    """Of 1,010 owed, 710 is still to come in a month. Its 700 was written down to 200."""
    written_down = {"months_past_due": 5, "balance": 200, "recovery": 300}
    loans = panel({"a": [0] * 7 + [1, 2, 3, 4, written_down]}).assign(rate=0.12)
    model = flat_model(segments=[flat_segment(recovery=1.0)])
    rows = measured(read(loans, as_of=TODAY).history, model).per_loan
    worth = 200 / 700 * 710 / 1.01
    assert rows["allowance"].tolist() == pytest.approx([200 - worth])


def test_recoveries_may_make_the_allowance_negative_where_no_overlay_does(defaults):
    """All is recovered, so the 532 that was written off is taken off."""
    model = flat_model(segments=[flat_segment(recovery=1.0)])
    assert measured(defaults, model).total == pytest.approx(-532)
    overlays = [{"amount": 0.5, "reason": "Judged"}]
    assert measured(defaults, model, overlays=overlays).total == pytest.approx(-531.5)


def test_each_kind_of_loan_that_the_allowance_leaves_out_is_counted():
    ended = {"term": 6, "event_date": "2025-06"}
    old = {"origination_date": "2020-12", "term": 84, "event_date": "2021-06", "recovery": 100}
    rows = [
        loan("valued"),
        owing("unmatched", 770, 5),
        loan("cents", "matured", balance=0.99, **ended),
        *(loan(f"m{owed}", "matured", balance=owed, **ended) for owed in (1, 20, 300, 4000)),
        loan("old", "default", **old),
        loan("older", "default", **old),
        failed("blank", None, recovery=0),
        failed("known", 1000, recovery=0),
    ]
    history = read(tape(*rows), as_of=TODAY).history
    is_open = history.loans["loan_id"].isin(["blank", "known"])
    history = replace(history, loans=history.loans.assign(workout_open=is_open))
    model = flat_model(segments=[flat_segment(term=36)])
    repaid, dropped, unmatched, unknown = measured(history, model, basis="ifrs9").warnings
    assert "leaves out 4 loans that the file calls prepaid or matured" in repaid
    assert 'such as "m1", "m20" and "m300", though it gives balances of 4,321' in repaid
    assert "takes 2 defaults as written off" in dropped
    assert "balances of 2,000" in dropped
    assert "1 loan that cannot be valued, with a balance of 770" in unmatched
    assert "1 open workout with no balance" in unknown
