"""Monthly rows that were worked out and not read, reduced as any panel's are."""

import tempfile
from contextlib import closing
from pathlib import Path

import pandas as pd

from rnpv.data_params import DataParams
from rnpv.reading.layouts.layout import standard_layout
from rnpv.reading.notes import Notes
from rnpv.reading.panel.engine import DuckEngine, PanelTable
from rnpv.reading.panel.facts import FACTS
from rnpv.reading.panel.gather import PanelMonths
from rnpv.reading.panel.monthly import Panel
from rnpv.reading.panel.reduce import reduce_panel
from rnpv.reading.panel.runs import PanelExtras
from rnpv.reading.sources.columnar import Columnar, store_frame
from rnpv.reading.sql import connect

_COLUMNS = ("loan_id", "period", "arrears", "status", "balance", "recovered")


def reduce_derived(
    months: pd.DataFrame, loans: pd.Index, confirmation: int, arrears_unpaid: int
) -> tuple[PanelMonths, pd.DataFrame]:
    """What the months show of each loan, and its last `balance` and `balance_at_default`.

    `months` has the `loan` (one of `loans`), month, unpaid, status, balance and recovery.
    """
    spelt = {month: f"{month // 12}-{month % 12 + 1:02}" for month in months["month"].unique()}
    cells = months.assign(month=months["month"].map(spelt))
    cells = cells[["loan", "month", "unpaid", "status", "balance", "recovery"]]
    with tempfile.TemporaryDirectory(prefix="rnpv-") as folder, connect() as db:
        file = store_frame(cells, Path(folder) / "months.parquet")
        source = Columnar("the months", file.header, standard_layout("panel"), True, file)
        positions: dict[str, tuple[int, ...]] = {name: (i,) for i, name in enumerate(_COLUMNS)}
        parts = [
            PanelTable(source, positions | {"plan": (), "reported_days": (), "months_left": ()})
        ]
        shape = PanelExtras((), (), ("recovered",), has_balance=True, has_months_left=False)
        params = DataParams(arrears_unpaid=arrears_unpaid)
        with closing(DuckEngine(db, parts, Path(folder))) as engine:
            found = reduce_panel(Panel(db, engine, parts), shape, params, confirmation, Notes())
        balances = ("balance", "balance_at_default")
        numbers = ", ".join(f"try_cast({name} AS DOUBLE) AS {name}" for name in (*FACTS, *balances))
        facts = db.sql(f"SELECT loan::BIGINT AS loan, {numbers} FROM loans").df()
        flows = db.sql(
            "SELECT loan::BIGINT AS loan, earliest AS month, recovered::DOUBLE AS recovery, "
            "NULL::DOUBLE AS recovery_date, NULL::DOUBLE AS settlement_date, "
            'false AS "unread:recovery" FROM recoveries ORDER BY ALL'
        ).df()
    facts = facts.set_index("loan").reindex(loans).astype(float)
    shown = facts[list(FACTS)].assign(has_terms=True)
    reduced = PanelMonths(shown, flows, found.rolls, found.bad_rows, found.end, found.latest)
    return reduced, facts[list(balances)]
