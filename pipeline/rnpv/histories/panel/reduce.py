"""Run the rules over a panel's tables, and leave one row per loan in the local database."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import duckdb
import pandas as pd

from rnpv.basics.months import format_month, parse_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.errors import InputError
from rnpv.histories.delimited import Delimited
from rnpv.histories.faults import rejections
from rnpv.histories.panel import meanings, rules, runs
from rnpv.histories.panel.engine import Engine, Part, fetch
from rnpv.histories.panel.packing import Packing
from rnpv.histories.quality import Notes, at, quote
from rnpv.histories.remarks import note_short_rows
from rnpv.histories.source import SHORT
from rnpv.histories.sql import trimmed
from rnpv.histories.typed import unknown_statuses
from rnpv.params import DataParams

_SAMPLE = 2000
_FEWEST_ARREARS = 30


@dataclass(frozen=True)
class Reduction:
    """What the reduction found, beside the tables `loans` and `recoveries`."""

    end: int
    """The last month that counts."""
    latest: int
    """The last month in the data."""
    status_is_final: bool
    """Whether every row of a loan carries the status that it ended with."""
    roll_rates: tuple[float, ...]
    bad_rows: pd.DataFrame


@dataclass(frozen=True)
class Panel:
    """A panel's tables, and the engine that reads them."""

    db: duckdb.DuckDBPyConnection
    engine: Engine
    parts: Sequence[Part]
    shape: runs.Shape

    @property
    def name(self) -> str:
        """For messages about the whole."""
        more = len(self.parts) - 1
        return self.parts[0].source.name + f" and {count_of(more, 'more file')}" * bool(more)

    def column_name(self, column: str) -> str:
        """The file's own name for a column of the panel."""
        part = self.parts[0]
        return ", ".join(part.source.header[i] for i in part.columns.get(column, ()))

    def reduce(self, params: DataParams, confirmation: int, notes: Notes) -> Reduction:
        """One pass over the panel where its months are plainly spelt, and otherwise two."""
        db, engine, layout = self.db, self.engine, self.parts[0].source.layout
        as_of = parse_month(params.as_of) if params.as_of else runs.NO_END
        months = meanings.usual_months(self._sample(), layout)
        if months is None:
            engine.scan("periods", "SELECT DISTINCT period FROM panel WHERE period IS NOT NULL")
            engine.hand_over("periods")
            texts = db.table("periods").df()["period"].tolist()
            months = meanings.read_months(db, texts, layout, params, self.name)
        self._put("calendar", meanings.calendar_of(months))
        shape, spellings = self._collapse(as_of)
        others = [text for text in spellings["own_month"].dropna().unique() if text not in months]
        months |= meanings.read_months(db, others, layout, params, self.name)
        found = meanings.explain(
            spellings, months, layout, params, confirmation, [self.column_name("period")]
        )
        self._put("meanings", found)
        engine.define("explained", runs.explained(shape, as_of))
        self._describe(spellings.assign(fault=found["fault"]), notes)
        bad_rows = self._bad_rows() if (found["fault"] > 0).any() else rejections([])
        sound = spellings["latest"].astype(float).fillna(found["known"])[found["fault"] == 0]
        latest = int(sound.max()) if len(sound) else 0
        if runs.NO_END > as_of > latest > 0:
            raise InputError(
                f"{self.name}: the panel ends in {format_month(latest)}, so it says nothing of "
                f"{format_month(as_of)}. Choose an earlier as_of."
            )

        engine.by_loan("marks", partial(rules.marks, shape, False))
        [(closes, closed)] = fetch(engine, db, "closings", rules.CLOSINGS).to_numpy()
        final = bool(closed and not closes)
        if final:
            self._put("meanings", found.assign(state=rules.OPEN, defaults=found["overdue"]))
            engine.define("explained", runs.explained(shape, as_of))
            engine.by_loan("marks", partial(rules.marks, shape, True))
        engine.by_loan("first_terms", partial(rules.first_terms, shape))
        engine.define("spells", rules.spells(layout.default_lag_months))
        engine.define("coverage", rules.COVERAGE)
        engine.define("loans", rules.loans(shape, final), keep=True)
        engine.hand_over("loans")
        if shape.recoveries:
            engine.define("recoveries", rules.recoveries(shape), keep=True)
            engine.hand_over("recoveries")
        end = min(as_of, latest)
        rolls = fetch(engine, db, "rolls", rules.rolls(confirmation, end))
        return Reduction(end, latest, final, _roll_rates(rolls, confirmation), bad_rows)

    def _collapse(self, as_of: int) -> tuple[runs.Shape, pd.DataFrame]:
        """Make `runs`. Gives the shape that they have, and their distinct sayings."""
        for shape in (self.shape, replace(self.shape, packing=Packing.unique())):
            self.engine.scan("runs", runs.collapse(shape, self.engine, as_of))
            spellings = fetch(self.engine, self.db, "spellings", runs.spellings(shape))
            if not spellings["garbled"].any():
                break
        return shape, spellings.astype({"copies": "int64"})

    def _put(self, name: str, frame: pd.DataFrame) -> None:
        self.db.register("given", frame)
        self.engine.put(name, meanings.typed_query(frame, "given"))

    def _sample(self) -> list[str]:
        source, position = self.parts[0].source, self.parts[0].columns["period"][0]
        if not isinstance(source, Delimited):
            return []
        return [c[position] for _, c, _ in islice(source.records(), _SAMPLE) if len(c) > position]

    def _describe(self, spellings: pd.DataFrame, notes: Notes) -> None:
        for part in self.parts[:3]:
            part.source.describe(notes)
        for part in self.parts[3:]:
            part.source.describe(Notes([], notes.warnings))
        remark = spellings["fault"] == meanings.REMARK
        if remark.all():
            raise InputError(f"{self.name}: the file has a header but no loans.")
        if skipped := int(spellings["copies"][remark].sum()):
            notes.understood.append(
                f"{self.name}: skipped {count_of(skipped, 'line')} without a loan's month."
            )
        sound = spellings[spellings["fault"] == 0]
        if unclear := meanings.unclear_plans(sound, self.parts[0].source.layout):
            notes.warnings.append(
                f'{self.name}, column "{self.column_name("plan")}": {quoted(unclear)} read as no '
                'forbearance. Write yes, or list it under "forbearance_words" in a mapping.'
            )
        short = spellings["copies"][(spellings["flaw"] == SHORT) & ~remark].sum()
        note_short_rows(self.name, int(short), notes)

    def _bad_rows(self) -> pd.DataFrame:
        bad = fetch(self.engine, self.db, "bad", runs.BAD_ROWS)
        if self.engine.knows_lines:
            counted = bad["copies"].sum()
            same = " AND ".join(
                f"p.{k} IS NOT DISTINCT FROM b.{k}"
                for k in ("loan_id", "arrears", "status", "flaw")
            )
            wanted = "(SELECT DISTINCT loan_id, arrears, status, flaw, own_month, fault FROM bad) b"
            dated = "(b.own_month IS NULL OR b.own_month = coalesce(p.period, ''))"
            bad = self._find(
                "SELECT DISTINCT ON (row) p.*, fault "
                f"FROM numbered p JOIN {wanted} ON {same} AND {dated}"
            )
            if len(bad) < counted:
                raise InputError(
                    f"{self.name}: a second reading found only {len(bad):,} of {int(counted):,} "
                    "bad rows. Did a file change while it was being read?"
                )
        else:
            bad = bad.loc[bad.index.repeat(bad["copies"].astype("int64"))]
            bad = bad.assign(period=bad["own_month"], file=self.name, line=0)
        records = []
        for row in bad.astype(object).fillna("").to_dict("records"):
            column, cause = meanings.FAULTS[row["fault"]]
            value = (quote(row[column]) if row[column] else "a blank") + " " if column else ""
            place = (row["file"], row["line"], row["loan_id"], self.column_name(column))
            records.append((*place, value + cause, cause))
        unknown = bad[bad["fault"] == meanings.UNKNOWN_STATUS]
        if len(unknown):
            first, source = unknown.iloc[0], self.parts[0].source
            where = at(first["file"], first["line"], self.column_name("status"), source.typed)
            counts = unknown["status"].value_counts(sort=False).to_dict()
            raise unknown_statuses(source.layout, where, counts)
        return rejections(records)

    def first_lines(self, loans: Sequence[str]) -> dict[str, tuple[str, int]]:
        """Where each loan first appears, if the engine can tell."""
        unknown = dict.fromkeys(loans, (self.name, 0))
        if not self.engine.knows_lines or not loans:
            return unknown
        self.db.register("sought", pd.DataFrame({"loan": loans}))
        found = self._find(
            "SELECT loan, min(row) AS row "
            f"FROM numbered JOIN sought ON loan = {trimmed('loan_id')} GROUP BY loan"
        ).drop_duplicates("loan")
        return unknown | {
            loan: (file, line) for loan, file, line in found[["loan", "file", "line"]].to_numpy()
        }

    def _find(self, query: str) -> pd.DataFrame:
        """Read the files again, with `numbered` rows, and add the file and line of those found."""
        self.db.execute("RESET preserve_insertion_order")
        tables = []
        for part in self.parts:
            numbered = f"SELECT row_number() OVER () - 1 AS row, * FROM ({part.select()})"
            found = self.db.sql(f"WITH numbered AS ({numbered}) {query} ORDER BY row").df()
            places = part.source.places(found["row"])
            tables.append(
                found.assign(file=part.source.name, line=[places[r][1] for r in found["row"]])
            )
        return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def _roll_rates(rolls: pd.DataFrame, confirmation: int) -> tuple[float, ...]:
    """Each rate leans, with the weight of two spells, halfway from the one before it to 1."""
    counts = rolls.set_index("unpaid").reindex(range(1, confirmation + 1), fill_value=0)
    if counts["months"].sum() < _FEWEST_ARREARS:
        return ()
    rates = [0.0]
    for months, failures in counts[["months", "failures"]].to_numpy():
        rates.append(round(float(failures + 1 + rates[-1]) / float(months + 2), 6))
    return tuple(rates[1:])
