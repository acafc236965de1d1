import pytest

from rnpv.histories.read import read_history
from rnpv.params import DataParams
from rnpv.synthetic.book import Recipe, simulate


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
