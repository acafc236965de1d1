"""Fixtures and a comparison that the tests of reading and of the credit rules share."""

import pandas as pd
import pytest

from rnpv.data_params import DataParams
from rnpv.histories.read import read_history
from rnpv.histories.summary import summarise
from rnpv.synthetic.book import Recipe, simulate

SAME = [
    "loan_id",
    "origination",
    "amount",
    "term",
    "instalment",
    "status",
    "event",
    "entry_age",
    "unpaid",
]


def assert_same_loans(panel, tape):
    pd.testing.assert_frame_equal(panel.history.loans[SAME], tape.history.loans[SAME])
    for key in ("as_of", "outcomes", "loan_months", "amount"):
        assert summarise(panel)[key] == summarise(tape)[key]


@pytest.fixture
def read_tape(tmp_path):
    """Read rows of a synthetic standard tape, each given as changes to one active loan."""
    loan = {
        "origination_date": "2020-01", "amount": 1200, "term": 12, "instalment": "",
        "rate": "0.12", "status": "active", "event_date": "", "recovery": "",
    }  # fmt: skip

    def read(*changes, without=(), **settings):
        rows = [{"loan_id": f"L{n:03d}"} | loan | change for n, change in enumerate(changes)]
        header = [name for name in rows[0] if name not in without]
        lines = [header, *([str(row.get(name, "")) for name in header] for row in rows)]
        path = tmp_path / "loans.csv"
        path.write_text("".join(",".join(line) + "\n" for line in lines), encoding="utf-8")
        return read_history([path], DataParams(**settings))

    return read


@pytest.fixture(scope="session")
def small_book():
    return simulate(Recipe(loans=600, months=70, seed=5))
