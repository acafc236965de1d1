"""The table of loans that History documents, made from the settled rows."""

import math

import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of, quoted
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.histories.account import Rejected
from rnpv.histories.contracts.columns import SHAPE
from rnpv.histories.contracts.current import CURRENT
from rnpv.histories.contracts.floating import FLOATING
from rnpv.histories.contracts.settle import Contracts
from rnpv.histories.history import FROM_MONTHS, SECOND_DEFAULT, FileBalance, History
from rnpv.histories.outcomes import Outcomes
from rnpv.reading.fields import FEATURE_PREFIX, LABEL_PREFIX, SEGMENT_PREFIX
from rnpv.reading.limits import MOST_SEGMENTS
from rnpv.reading.notes import Notes
from rnpv.reading.tables import LoanTables

_OPTIONAL = (
    *SHAPE,
    "deferral",
    "amortisation",
    "own_schedule",
    "flat",
    "stated_rate",
    *CURRENT,
    *FLOATING,
    "ltv",
    "forborne",
    "exposure",
    "days_past_due",
    "balance_is_permanent",
    "proceeds",
    *SECOND_DEFAULT.values(),
)


def whole_history(
    loans: pd.DataFrame,
    contracts: Contracts,
    outcomes: Outcomes,
    rejected: Rejected,
    tables: LoanTables,
    params: DataParams,
) -> History:
    """The loans at the month at which their outcomes stand."""
    if loans.empty:
        name = tables.sources[0].name
        raise InputError(f"as_of {params.as_of} is before the first loan of {name}.")

    def of_these(table: pd.DataFrame | None) -> pd.DataFrame | None:
        if table is None:
            return None
        is_whole = len(loans) == len(tables.rows) and table is outcomes.receipts
        kept = table if is_whole else table[table["loan_id"].isin(loans["loan_id"])]
        return kept.sort_values(list(kept), ignore_index=True)

    balance, stated = tables.rows["balance"].mask(rejected.left_out), None
    if tables.panel:
        balance = balance.where(tables.panel.facts["last_month"] == outcomes.end)
    if (known := balance.abs() < 1e100).any():
        apart = known & (rejected.loans | outcomes.rows["later"])
        stated = FileBalance(*(math.fsum(balance[part].tolist()) for part in (known, apart)))
    return History(
        loans,
        outcomes.end,
        tables.confirmation_months,
        tables.segments,
        roll_rates=outcomes.roll_rates,
        feature_columns=tables.features,
        own_schedules=of_these(contracts.own_schedules),
        receipts=of_these(outcomes.receipts),
        file_balance=stated,
        label_columns=tables.labels,
        file_columns=tables.file_columns,
    )


def loan_table(
    outcomes: Outcomes, rejected: pd.Series, tables: LoanTables, notes: Notes
) -> pd.DataFrame:
    """The loans that are neither rejected nor still to come, in order of origination and id."""
    used = ~rejected & ~outcomes.rows["later"]
    rows = outcomes.rows if used.all() else outcomes.rows[used]
    segment_columns = [SEGMENT_PREFIX + name for name in tables.segments]
    _check_segment_count(rows, segment_columns, tables)
    _warn_of_odd_recoveries(rows, notes)
    has_proceeds = rows["status"].isin(["prepaid", "sold"]) & (rows["recovery"] > 0)
    if has_proceeds.any():
        rows = rows.assign(proceeds=rows["recovery"].where(has_proceeds))
    loans = pd.DataFrame(
        {
            "loan_id": _loan_ids(rows, tables, notes),
            "origination": rows["origination_date"].astype("int64"),
            "amount": rows["amount"],
            "term": rows["term"].astype("int64"),
            "instalment": rows["instalment"],
            "monthly_rate": rows["monthly_rate"],
            "status": rows["status"].astype(object),
            "event": rows["event"].astype("int64"),
            "entry_age": rows["entry_age"].astype("int64"),
            "recovery": rows["recovery"].where(rows["status"] == "default"),
            "balance": rows["balance"],
            "cash_received": rows["cash_received"],
            "unpaid": rows["unpaid"].astype("int64"),
            "workout_open": rows["workout_open"],
            "cured": rows["cured"],
        }
        | {name: rows[name] for name in _OPTIONAL if name in rows and rows[name].notna().any()}
        | {name: rows[name].astype(float) for name in FROM_MONTHS if tables.panel}
        | {column: rows[column].astype(object) for column in segment_columns}
        | {FEATURE_PREFIX + name: rows[FEATURE_PREFIX + name] for name in tables.features}
        | {LABEL_PREFIX + name: rows[LABEL_PREFIX + name] for name in tables.labels},
        copy=False,
    )
    if not loans["loan_id"].is_monotonic_increasing:
        loans = loans.sort_values("loan_id", kind="stable")
    return loans.sort_values("origination", kind="stable", ignore_index=True)


def _loan_ids(rows: pd.DataFrame, tables: LoanTables, notes: Notes) -> pd.Series:
    missing = rows["loan_id"].isna()
    places = rows[["file", "row"]][missing]
    made_up = [
        f"{tables.sources[file].name}#{row + 1}"
        for file, row in zip(places["file"], places["row"], strict=True)
    ]
    if made_up:
        notes.understood.append(
            f"{count_of(len(made_up), 'loan')} without an id: named by file and row."
        )
    return rows["loan_id"].astype(object).mask(missing, pd.Series(made_up, places.index, object))


def _warn_of_odd_recoveries(rows: pd.DataFrame, notes: Notes) -> None:
    in_default = rows["status"] == "default"
    share = (rows["recovery"] / rows["amount"])[in_default].dropna()
    for odd, what in ((share < 0, "negative"), (share > 1.5, "far above the amount lent")):
        if odd.mean() > 0.3:
            notes.warnings.append(
                Caution(
                    f"{odd.mean():.0%} of recoveries are {what}. Check that column.", "recoveries"
                )
            )
    if stray := int((~in_default & (rows["recovery"].abs() > 0)).sum()):
        notes.warnings.append(
            Caution(
                f"The recovery of {count_of(stray, 'loan')} not in default was ignored. If that "
                "ended a workout, give it the status default.",
                "nothing",
            )
        )


def _check_segment_count(rows: pd.DataFrame, columns: list[str], tables: LoanTables) -> None:
    if columns and (count := rows.groupby(columns, observed=True).ngroups) > MOST_SEGMENTS:
        raise InputError(
            f"{tables.sources[0].name}: segmenting by {quoted(tables.segments)} gives {count:,} "
            f'segments, and the limit is {MOST_SEGMENTS:,}. Use fewer columns, or "bands" in a '
            "mapping."
        )
