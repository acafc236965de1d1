"""The model beside its baselines, on every real book that can be read and on synthetic worlds.

Real books are the files and folders in RNPV_REAL_DATA. Each is backtested from every June and
December that its data allows, with the mapping of its name in mappings/ if there is one,
and again with economy/UNRATE.csv from that folder as its series of unemployment.
Worlds come from a module that has a dictionary WORLDS of functions
from a seed to a tape and its true value; RNPV_WORLDS names it, or it is worlds.py beside that
folder.
"""

import argparse
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rnpv import InputError, Params
from rnpv.basics.months import format_month
from rnpv.estimation.calibrate import calibrate
from rnpv.evaluation.backtest import choose_dates, run_backtest
from rnpv.evaluation.baselines import FORECASTERS
from rnpv.evaluation.track_record import LIFE, METHODS, Backtest
from rnpv.histories.quality import Reading
from rnpv.histories.read import read_history
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.book import project_history, value_of

REAL = Path(os.environ.get("RNPV_REAL_DATA") or "real-data-is-not-named")
WORLDS = Path(os.environ.get("RNPV_WORLDS") or REAL.parent / "worlds.py")
UNEMPLOYMENT = REAL / "economy" / "UNRATE.csv"
TAIL_WORLDS = ("control_two_states", "ar1_cycle", "small_ar1", "low_default", "calm_history")
"""Those whose future is uncertain. Their tails are judged on more seeds."""
ON_WORLDS = Params(valuation={"late_roll_rates": [1.0]}, scenarios=[])  # no late loan cures there


@cache
def worlds() -> dict[str, Callable[[int], tuple[pd.DataFrame, dict[str, Any]]]]:
    """By name; none if there is no such module."""
    if not WORLDS.is_file():
        return {}
    spec = importlib.util.spec_from_file_location("worlds", WORLDS)
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module  # its dataclasses look it up there
    spec.loader.exec_module(module)
    return module.WORLDS


@cache
def open_book(name: str) -> tuple[Reading, Any, Params]:
    """A real book by grade if it has one, or a world's first seed."""
    if name in worlds():
        tape = worlds()[name](0)[0]
        return read_history(tape, ON_WORLDS.data), tape, ON_WORLDS
    mapping = Path(__file__).with_name("mappings") / f"{name.partition('.')[0]}.yaml"
    data: dict[str, Any] = {"layout": str(mapping)} if mapping.is_file() else {}
    try:
        reading = read_history(REAL / name, Params(data=data | {"segments": ["grade"]}).data)
        data["segments"] = ["grade"]
    except InputError:
        reading = read_history(REAL / name, Params(data=data).data)
    # Without recoveries only the defaults are scored, and the assumption has no bearing on them.
    known = reading.history.loans["recovery"].notna().any()
    params = Params(data=data, recovery={} if known else {"assumption": {"mean": 0.3}})
    return reading, REAL / name, params


def half_years(name: str) -> list[str]:
    """The dates to try; none for a book that cannot be read."""
    try:
        history = open_book(name)[0].history
    except InputError as error:
        print(f"Not read: {str(error).splitlines()[0][:110]}")
        return []
    return list(map(format_month, choose_dates(history, Params(backtest={"every": 6}).backtest)))


def forecast(job: tuple[str, str], series: dict[str, str] | None = None) -> pd.DataFrame:
    """One book's forecasts from one date. Empty if it cannot be fitted there."""
    (name, date), (reading, inputs, params) = job, open_book(job[0])
    changes = {"backtest": {"dates": date}, "economy": {"series": series}}
    table = run_backtest(reading, inputs, Params(**dict(params) | changes))
    measures = ["defaults"] if params.recovery.assumption else ["defaults", "cash"]
    rows = table.errors.assign(book=name.partition(".")[0])
    return rows[rows["measure"].isin(measures)] if len(rows) else rows


@single_threaded
def value_world(job: tuple[str, int]) -> dict[str, Any]:
    """Each method's error in the value of a world's last month, and how the model's tail did."""
    tape, truth = worlds()[job[0]](job[1])
    history, row = read_history(tape, ON_WORLDS.data).history, {"world": job[0]}
    try:
        known = calibrate(history, ON_WORLDS)
    except InputError:
        return row
    for method, forecaster in FORECASTERS.items():
        value = project_history(forecaster(known, ON_WORLDS), history, ON_WORLDS).present_value
        row[method] = float(value - truth["present_value"]) / truth["balance"]
    book = value_of(project_history(known.model, history, ON_WORLDS))
    outcomes, (low, high) = truth["outcomes"] - book.balance, book.ranges["outcome"]
    fall = book.tail.set_index("confidence")["value_at_risk"][0.99]
    ours = book.per_loan.set_index("loan_id")["present_value"]
    loans = truth["per_loan"].assign(ours=lambda table: table["loan_id"].map(ours))
    grades = loans.groupby(["segment", "grade"])[["ours", "present_value", "balance"]].sum()
    return row | {
        "states": known.regimes.supported,
        "grade": ((grades["ours"] - grades["present_value"]) / grades["balance"]).abs().max(),
        "held": np.mean((low <= outcomes) & (outcomes <= high)),
        "breached": np.mean(outcomes < book.mean - fall),
        "var": fall / truth["var99"],
    }


def print_table(header: list[str], rows: Iterator[list[str]]) -> None:
    """As Markdown."""
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def percent(share: float, decimals: int = 2, sign: str = "") -> str:
    """With a true minus."""
    return f"{share:{sign}.{decimals}%}".replace("-", "−")


def backtest_rows(name: str, forecasts: pd.DataFrame) -> Iterator[list[str]]:
    """A row for each measure and horizon."""
    summary = Backtest(forecasts).summary.sort_values("measure", kind="stable", ascending=False)
    for row in summary.to_dict("records"):
        yield [
            name,
            f"{row['measure']}, {row['horizon']}",
            *(percent(row[method]) for method in METHODS),
            percent(row["bias"], sign="+"),
            f"{row['held']} of {row['dates']}",
            percent(row["interval_score"], 1),
        ]


def print_backtests(groups: dict[str, pd.DataFrame]) -> None:
    """The mean size of each method's error, and the model's bias, coverage and interval score."""
    header = ["Book", "Forecast", *METHODS.values(), "Bias", "Ranges held", "Interval score"]
    print_table(header, (row for item in groups.items() for row in backtest_rows(*item)))


def score_real_books(pool: ProcessPoolExecutor) -> None:
    """Print their tables."""
    names = sorted(
        path.name for path in REAL.iterdir() if path.suffix != ".md" and path != UNEMPLOYMENT.parent
    )
    jobs = [(name, date) for name in names for date in half_years(name)]
    table = pd.concat(filter(len, pool.map(forecast, jobs)), ignore_index=True)
    books = dict(list(table.groupby("book")))
    print()
    print_backtests(books)
    errors = pd.concat(Backtest(rows).summary[list(METHODS)] for rows in books.values())
    ratios = np.exp(np.log(errors.div(errors["forecast"], axis=0)).mean())
    wins = errors.gt(errors["forecast"], axis=0).sum().astype(str) + f" of {len(errors)}"
    together = {
        "Mean of the rows above": errors.mean().map(percent),
        "Against the model, geometric mean": ratios.map("{:.2f}".format),
        "Rows in which the model is better": wins.mask(wins.index == "forecast", ""),
    }
    print_table(["Real books together", *METHODS.values()], ([k, *v] for k, v in together.items()))
    print_backtests(_club_cash(table))
    if UNEMPLOYMENT.is_file():
        with_series = partial(forecast, series={"unemployment": str(UNEMPLOYMENT)})
        informed = pd.concat(filter(len, pool.map(with_series, jobs)), ignore_index=True)
        before, after = (dict(list(t.groupby("book"))) | _club_cash(t) for t in (table, informed))
        header = ["Book", "Forecast", "Without", "With unemployment", "Change", "Ranges held"]
        print_table(header, (r for n in before for r in series_rows(n, before[n], after[n])))


def _club_cash(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    cash = table[(table["book"] == "lending-club-2007-2011") & (table["measure"] == "cash")]
    cash = cash[(cash["horizon"] == LIFE) & cash["date"].between("2009-06", "2014-12")]
    return {"Lending Club, 2009 to 2014": cash} if len(cash) else {}


def series_rows(name: str, before: pd.DataFrame, after: pd.DataFrame) -> Iterator[list[str]]:
    """The model's errors without a series and with it."""
    both = Backtest(before).summary.merge(Backtest(after).summary, on=["horizon", "measure"])
    for row in both.sort_values("measure", kind="stable", ascending=False).itertuples():
        yield [
            name,
            f"{row.measure}, {row.horizon}",
            percent(row.forecast_x),
            percent(row.forecast_y),
            percent(row.forecast_y / row.forecast_x - 1, 0, "+"),
            f"{row.held_y} of {row.dates_y}",
        ]


def score_worlds(
    pool: ProcessPoolExecutor, names: list[str], seeds: range, tail_seeds: range
) -> None:
    """Print the errors against their true values, and how the tails did."""
    jobs = [
        (name, seed) for name in names for seed in (tail_seeds if name in TAIL_WORLDS else seeds)
    ]
    table = pd.DataFrame(pool.map(value_world, jobs))
    groups = dict(list(table.dropna().groupby("world", sort=False)))
    if len(uncertain := table[table["world"].isin(TAIL_WORLDS)].dropna()):
        groups["Those with a cycle, together"] = uncertain
    header = ["World", "Seeds", *METHODS.values(), "Bias", "Worst grade", "States found"]
    rows = (
        [
            name,
            str(len(runs)),
            *runs[list(METHODS)].abs().mean().map(percent),
            percent(runs["forecast"].mean(), sign="+"),
            percent(runs["grade"].mean(), 1),
            str(runs["states"].sum()),
            percent(runs["held"].mean(), 0),
            percent(runs["breached"].mean(), 1),
            f"{runs['var'].median():.1f}",
        ]
        for name, runs in groups.items()
    )
    print_table([*header, "In the band", "Below 99% VaR", "VaR over the true"], rows)
    for name, count in table[table.isna().any(axis=1)].groupby("world").size().items():
        print(f"{name}: {count} of its histories had too few defaults or recoveries to fit.")


def main() -> None:
    """Print the tables that docs/evidence.md carries."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="Any of real, values, backtests. Default: all.")
    parser.add_argument("--world", action="append", help="Only this world. Repeats.")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--tail-seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    parts, names = options.parts or ["real", "values", "backtests"], options.world or list(worlds())
    if not REAL.is_dir() and not names:
        parser.error(
            "Name a folder of real loan files in RNPV_REAL_DATA, or worlds in RNPV_WORLDS."
        )
    seeds = (
        range(options.first_seed, options.first_seed + n)
        for n in (options.seeds, options.tail_seeds)
    )
    with ProcessPoolExecutor() as pool:
        if "real" in parts and REAL.is_dir():
            score_real_books(pool)
        if "values" in parts and names:
            score_worlds(pool, names, *seeds)
        if "backtests" in parts and names:
            jobs = [(name, date) for name in names for date in half_years(name)]
            table = pd.concat(filter(len, pool.map(forecast, jobs)), ignore_index=True)
            print_backtests({f"{len(names)} worlds, one seed each": table})


if __name__ == "__main__":
    main()
