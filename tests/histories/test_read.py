"""The rules of the standard tape. Expected values are worked out from the rows in each test."""

import numpy as np
import pandas as pd
import pytest

from rnpv.basics.months import format_month, parse_month
from rnpv.errors import InputError
from rnpv.histories.quality import TooManyRejected
from rnpv.histories.rewind import rewind
from rnpv.histories.store import load_reading, save_reading
from rnpv.histories.summary import describe, summarise


def ended(status, date, **more):
    return {"status": status, "event_date": date, **more}


def outcomes(history):
    return list(zip(history.loans.status, map(format_month, history.loans.event), strict=True))


def test_outcomes_and_months_at_risk(read_tape):
    reading = read_tape(
        {},
        ended("prepaid", "2020-01"),
        ended("prepaid", "2021-03"),
        ended("matured", "2020-06"),
        ended("matured", ""),
        ended("sold", "2020-04"),
        ended("late", "2021-01"),
        ended("late", "2020-12"),
        ended("default", "2021-01"),
    )
    assert outcomes(reading.history) == [
        ("active", "2021-03"), ("prepaid", "2020-02"), ("matured", "2021-01"),
        ("prepaid", "2020-06"), ("matured", "2021-01"), ("sold", "2020-04"),
        ("late", "2021-01"), ("default", "2020-12"), ("default", "2021-01"),
    ]  # fmt: skip
    assert summarise(reading)["loan_months"] == 12 + 1 + 12 + 5 + 12 + 3 + 12 + 11 + 12
    assert "1 loan marked late had more than 3 instalments unpaid" in describe(reading)


def test_payoff_in_the_origination_month_does_not_move_as_of(read_tape):
    summary = summarise(read_tape({}, ended("prepaid", "2020-01")))
    assert (summary["as_of"], summary["outcomes"]["prepaid"]) == ("2020-01", 1)
    assert summary["loan_months"] == 0


@pytest.mark.parametrize(
    ("change", "column", "cause"),
    [
        ({"term": "3 yrs"}, "term", '"3 yrs" is not a number of months'),
        ({"term": "1.6"}, "term", "not a number of months"),
        ({"term": 0}, "term", "1 to 600"),
        ({"amount": -5}, "amount", "above zero"),
        ({"amount": "inf"}, "amount", "not a number"),
        ({"amount": "1e300"}, "amount", "too large"),
        ({"origination_date": "2020-02-30"}, "origination_date", "not a possible date"),
        ({"loan_id": "L000"}, "loan_id", "earlier row"),
        ({"status": ""}, "status", "a blank"),
        ({"instalment": 150}, "instalment", "data.trust"),
        ({"instalment": 50, "rate": ""}, "instalment", "does not repay"),
        ({"rate": ""}, "rate", "neither"),
        ({"recovery": "1,2"}, "", "more cells"),
        (ended("default", "2019-12"), "event_date", "before the loan's origination"),
        (ended("default", "2020-01"), "event_date", "no instalment is due"),
        (ended("default", "2021-02"), "event_date", "after the last instalment"),
        (ended("default", ""), "event_date", "without a date"),
        (ended("default", "2020-03", recovery="-"), "recovery", "not a number"),
        (ended("matured", ""), "status", "term runs past"),
    ],
)
def test_a_bad_row_is_named(read_tape, change, column, cause):
    with pytest.raises(TooManyRejected, match=f"loans.csv, line 3.*{cause}") as caught:
        read_tape({}, change)
    assert caught.value.rejected[["line", "column"]].values.tolist() == [[3, column]]


def test_few_bad_rows_warn_unless_they_are_large(read_tape):
    quality = read_tape(*[{}] * 198, {"term": "x"}, {"term": "y"}).quality
    assert (quality.loans.used, quality.loans.rejected, quality.amount.rejected) == (198, 2, 2400)
    assert 'line 200, column "term"' in quality.warnings[0]
    assert "1 more row has this fault" in quality.warnings[0]
    with pytest.raises(TooManyRejected):
        read_tape(*[{}] * 199, {"term": "x", "amount": 9000})


def test_a_mistyped_year_does_not_move_as_of(read_tape):
    reading = read_tape(*[{}] * 150, ended("prepaid", "2091-03"))
    assert format_month(reading.history.as_of) == "2020-01"
    assert "years after the other dates" in reading.rejected.reason[0]


def test_instalment_and_rate_are_exactly_consistent(read_tape):
    loans = read_tape(
        {},
        {"instalment": 106.62},
        {"instalment": 106.62, "rate": ""},
        {"amount": 1000, "instalment": 83.33, "rate": ""},
        {"amount": 1000, "instalment": 83.34, "rate": 0},
        {"rate": 0},
    ).history.loans
    discount = (1 + loans.monthly_rate.to_numpy()[:, None]) ** -np.arange(1, 13)
    np.testing.assert_allclose(loans.instalment * discount.sum(axis=1), loans.amount, rtol=1e-12)
    np.testing.assert_allclose(loans.monthly_rate, [0.01] * 3 + [0] * 3, rtol=1e-3)


@pytest.mark.parametrize(("trust", "instalment"), [("rate", 106.62), ("instalment", 150)])
def test_trust_settles_a_disagreement(read_tape, trust, instalment):
    reading = read_tape({"instalment": 150}, trust=trust)
    assert reading.history.loans.instalment[0] == pytest.approx(instalment, abs=0.005)
    assert "disagree" in reading.quality.warnings[0]


def test_rewinding_forgets_the_future(read_tape):
    rows = (
        ended("default", "2020-03", recovery=0, balance=5),
        ended("default", "2020-04", recovery=10),
        ended("default", "2020-07", recovery=10),
        ended("prepaid", "2020-06"),
        {"origination_date": "2020-09"},
    )
    reading = read_tape(*rows, as_of="2020-06")
    history = reading.history
    assert outcomes(history) == [
        ("default", "2020-03"), ("late", "2020-04"), ("active", "2020-06"), ("prepaid", "2020-06"),
    ]  # fmt: skip
    np.testing.assert_array_equal(history.loans.recovery, [0, np.nan, np.nan, np.nan])
    assert history.loans.balance.isna().all()
    assert (reading.quality.loans.after_as_of, reading.quality.amount.after_as_of) == (1, 1200)
    in_steps = rewind(read_tape(*rows, as_of="2020-08").history, history.as_of)
    pd.testing.assert_frame_equal(in_steps.loans, history.loans)
    assert in_steps.rewound_from == history.rewound_from == parse_month("2020-09")


def test_as_of_outside_the_data(read_tape):
    reading = read_tape({}, as_of="2020-07")
    assert outcomes(reading.history) == [("active", "2020-07")]
    assert "6 months after" in reading.quality.warnings[0]
    with pytest.raises(InputError, match="before the first loan"):
        read_tape({}, as_of="2019-12")


@pytest.mark.parametrize("bad", [[], [{"loan_id": "=1+1", "term": "x"}]])
def test_a_saved_reading_loads_back_and_saves_the_same_bytes(read_tape, tmp_path, bad):
    reading = read_tape({"segment": "é"}, ended("default", "2020-03"), *bad, max_rejected_share=1)
    first, second = tmp_path / "it's [1]", tmp_path / "second"
    save_reading(reading, first)
    loaded = load_reading(first)
    save_reading(loaded, second)
    pd.testing.assert_frame_equal(loaded.history.loans, reading.history.loans)
    pd.testing.assert_frame_equal(loaded.rejected, reading.rejected)
    assert summarise(loaded) == summarise(reading)
    for name in ("loans.parquet", "history.json", "rejected.csv"):
        assert (first / name).read_bytes() == (second / name).read_bytes()
    assert ",=" not in (first / "rejected.csv").read_text()
