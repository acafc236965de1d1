"""A second file that lists some loans' payments one by one."""

from collections.abc import Sequence
from typing import Any

import duckdb
import pandas as pd

from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.reading.layouts.binding import Attributes, bind
from rnpv.reading.layouts.layout import Column, Layout
from rnpv.reading.notes import Notes, at, quote
from rnpv.reading.remarks import load_loans
from rnpv.reading.sources.source import LONG, Source
from rnpv.reading.typed import cast_table

NAME = "schedule"
_HEADINGS = {
    "loan_id": ("loan_id",),
    "event_date": ("due_date",),
    "instalment": ("payment", "instalment", "installment", "amount_due"),
}


def schedule_layout(beside: Layout) -> Layout:
    """Such a file's, in which the id may also be called as the loans' own layout calls it."""
    names = dict(_HEADINGS)
    if "loan_id" in beside.columns:
        names["loan_id"] += beside.columns["loan_id"].all
    columns: dict[Any, Column] = {
        field: Column(names=headings) for field, headings in names.items()
    }
    return Layout.model_construct(name=NAME, columns=columns, statuses={}, required=())


def read_own_schedules(
    db: duckdb.DuckDBPyConnection, sources: Sequence[Source], params: DataParams, notes: Notes
) -> pd.DataFrame | None:
    """loan_id, month and payment. A bad row stops the run, as it would change a loan's value."""
    tables = []
    for number, source in enumerate(sources):
        binding = bind(source.layout, source.header, Attributes((), ()), source.name)
        for field in _HEADINGS.keys() - binding.fields.keys():
            raise InputError(
                f'{source.name}: there is no column "{_HEADINGS[field][0]}". A file of schedules '
                'has "loan_id", "due_date" and "payment".'
            )
        load_loans(db, f"own{number}", source, binding, notes)
        file = cast_table(db, f"own{number}", source, binding, params, notes)
        rows = file.rows
        cells = ", ".join(f"c{positions[0]}" for positions in binding.fields.values())
        order = f"row_number() OVER (PARTITION BY {cells} ORDER BY row)"
        query = f"SELECT row FROM own{number} QUALIFY {order} > 1"
        again = rows["row"].isin(db.sql(query).df()["row"]) & (rows["instalment"] > 0)
        for field, bad, cause in (
            ("loan_id", rows["flaw"] == LONG, "starts a row with more cells than the header."),
            ("loan_id", rows["loan_id"].isna(), "is not a loan id."),
            ("event_date", rows["event_date"].isna(), "is not a possible date."),
            ("instalment", ~(rows["instalment"] >= 0), "is not a payment of 0 or more."),
            ("instalment", again, "is listed twice for one loan and date. Drop one, or add them."),
        ):
            for row in rows["row"][bad].tolist()[:1]:
                place = at(*source.places([row])[row], file.column(field), source.typed)
                text = file.text(field, [row])[row]
                raise InputError(f"{place}: {quote(text) if text else 'a blank'} {cause}")
        names = {"loan_id": "loan_id", "event_date": "month", "instalment": "payment"}
        tables.append(rows[list(names)].rename(columns=names))
    return pd.concat(tables, ignore_index=True) if tables else None
