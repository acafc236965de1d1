"""A tape's columns: their names, status words, rate units and segments."""

import pytest

from rnpv.errors import InputError


def test_unknown_status_and_missing_column_get_a_suggestion(read_tape):
    with pytest.raises(InputError, match=r'line 3.*Did you mean "default"'):
        read_tape({}, {"status": "defualt", "event_date": "2020-03"}, max_rejected_share=1)
    with pytest.raises(InputError, match=r'no column "amount"\. Did you mean "loan_amount"'):
        read_tape({"loan_amount": 5}, without=["amount"])


def test_rate_unit_comes_from_the_instalment_or_the_user(read_tape):
    with pytest.raises(InputError, match="rate_unit"):
        read_tape({"rate": 0.9})
    for reading in (
        read_tape({"rate": 0.9}, rate_unit="percent"),
        read_tape({"rate": 0.9, "instalment": 100.49}),
    ):
        assert reading.history.loans.monthly_rate[0] == pytest.approx(0.009 / 12, rel=0.01)


def test_segments(read_tape):
    rows = {"segment": " A ", "it's": "007"}, {"segment": ""}
    assert read_tape(*rows).history.loans["segment:segment"].tolist() == ["A", "(blank)"]
    assert read_tape(*rows, segments=()).history.segment_columns == ()
    history = read_tape(*rows, segments=("term", "it's")).history
    assert history.segment_columns == ("it's",)
    assert history.loans["segment:it's"][0] == "007"


def test_a_whole_column_that_cannot_be_read_is_named(read_tape):
    with pytest.raises(InputError, match='column "term": "4 years"'):
        read_tape(*[{"term": "4 years"}] * 5)
