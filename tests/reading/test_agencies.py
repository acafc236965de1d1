"""The agencies' layouts: a synthetic book written in each, and Fannie Mae's own sample."""

import json

import numpy as np
import pytest

from builders import rnpv
from exports import fannie_mae, freddie_mac, read
from rnpv import InputError
from rnpv.basics.months import format_month
from rnpv.synthetic.book import Recipe, simulate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("writer", "option"),
    [(fannie_mae, 108), (fannie_mae, 113), (freddie_mac, False), (freddie_mac, True)],
)
def test_each_layout_gives_the_tapes_loans(small_book, tmp_path, writer, option):
    reading = read(
        *writer(small_book, tmp_path, option), confirmation_months=3, segments="credit_score"
    )
    loans, tape = reading.history.loans, read(small_book.tape()).history.loans
    for column in ("loan_id", "origination", "amount", "term", "status", "event"):
        assert loans[column].tolist() == tape[column].tolist(), column
    closed = (loans["status"] == "default") & ~loans["workout_open"]
    assert (
        closed.tolist()
        == ((tape["status"] == "default") & (tape["event"] <= reading.history.as_of - 9)).tolist()
    )
    assert np.allclose(loans["recovery"][closed], tape["recovery"][closed], atol=0.02)
    assert set(loans["segment:credit_score"]) == {
        "1: under 660",
        "3: 700 to under 740",
        "5: 780 and over",
    }


@pytest.mark.slow
@pytest.mark.parametrize("writer", [fannie_mae, freddie_mac])
def test_each_layout_runs_to_a_report(tmp_path, writer):
    files = writer(simulate(Recipe(loans=1500, months=70)), tmp_path)
    assert rnpv("run", *files, "--out", tmp_path / "out").exit_code == 0
    assert json.loads((tmp_path / "out" / "metrics.json").read_text())["book"]["loans"] > 500


def test_half_of_freddie_macs_pair_asks_for_the_other(small_book, tmp_path):
    for file, other in zip(
        freddie_mac(small_book, tmp_path), ("performance", "origination"), strict=True
    ):
        with pytest.raises(InputError, match=f"{other} file too"):
            read(file)


def test_fannie_maes_sample(real_data):
    """The expected outcomes were worked out from the file's rows, apart from this reader."""
    loans = read(real_data / "fannie-mae-sample.csv").history.loans
    assert loans["status"].value_counts().to_dict() == {
        "default": 3,
        "active": 2,
        "prepaid": 2,
        "sold": 1,
    }
    defaults = loans[loans["status"] == "default"].sort_values("event")
    assert defaults["event"].map(format_month).tolist() == ["2011-01", "2011-05", "2017-10"]
    assert defaults["cured"].tolist() == [False, False, True]
    assert not defaults["workout_open"].any()
