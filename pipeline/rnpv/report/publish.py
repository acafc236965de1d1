"""The files that a run leaves for its readers."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from rnpv import __version__
from rnpv.basics.months import format_month
from rnpv.report.numbers import month_name
from rnpv.report.page import render
from rnpv.report.results import Results
from rnpv.report.sections import (
    allowance,
    backtest,
    cash,
    checks,
    contributions,
    data,
    defaulted,
    economy,
    effects,
    hazards,
    method,
    new_loans,
    pricing,
    reconciliation,
    recoveries,
    regimes,
    scenarios,
    summary,
    value,
    walk,
)
from rnpv.report.workbook import build_workbook
from rnpv.runtime.records import write_json
from rnpv.runtime.spreadsheet import write_csv

SECTIONS = (
    summary, regimes, hazards, effects, recoveries, value, defaulted, cash, pricing, new_loans,
    contributions, economy, scenarios, allowance, walk, checks, backtest, reconciliation, data,
    method,
)  # fmt: skip


def write_report(results: Results, out: Path, copies: Sequence[Path]) -> None:
    """Write the report, its workbook, regimes.csv and metrics.json, and add `copies` to them."""
    out.mkdir(parents=True, exist_ok=True)
    title = results.params.report.title
    sections = [section for module in SECTIONS if (section := module.section(results))]
    page = render(
        "report.html",
        title=title,
        as_of=month_name(results.as_of),
        sections=sections,
        version=__version__,
    )
    (out / "report.html").write_text(page, encoding="utf-8", newline="\n")
    (out / "tables.xlsx").write_bytes(build_workbook(title, results.as_of, sections))
    months = results.regimes.months
    dated = months.assign(month=months["month"].map(format_month))
    write_csv(dated, out / "regimes.csv", decimals=6)
    write_json(results.metrics, out / "metrics.json")
    for path in copies:
        shutil.copyfile(path, out / path.name)
