"""The files that a run leaves for its readers."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from rnpv import __version__
from rnpv.basics.months import format_month
from rnpv.report.blocks import Chart, flattened
from rnpv.report.drawing import to_figure
from rnpv.report.numbers import month_name
from rnpv.report.page import render
from rnpv.report.results import FitResults, Results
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
    pricing,
    reconciliation,
    recoveries,
    regimes,
    scenarios,
    summary,
    validation,
    value,
    walk,
)
from rnpv.report.verdict import judge
from rnpv.report.workbook import build_workbook
from rnpv.runtime.records import write_csv, write_json

OF_THE_FIT = (regimes, hazards, effects, recoveries)
OF_THE_VALUE = (
    walk, checks, value, defaulted, cash, contributions, scenarios, economy, allowance, pricing,
)  # fmt: skip
OF_THE_TRUST = (backtest, reconciliation, data, method, validation)


def write_report(results: Results, out: Path, copies: Sequence[Path]) -> None:
    """Write the report, its workbook, regimes.csv and metrics.json, and add `copies` to them."""
    out.mkdir(parents=True, exist_ok=True)
    title, verdict = results.params.report.title, judge(results)
    in_order = [
        summary.section(results, verdict),
        *(module.section(results) for module in (*OF_THE_VALUE, *OF_THE_FIT)),
        summary.rules(verdict),
        *(module.section(results) for module in OF_THE_TRUST),
    ]
    sections = [section for section in in_order if section]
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
    write_json(results.metrics | verdict.metrics(), out / "metrics.json")
    for path in copies:
        shutil.copyfile(path, out / path.name)


def charts_of_the_fit(results: FitResults) -> dict[str, Figure]:
    """By title."""
    sections = filter(None, (module.section(results) for module in OF_THE_FIT))
    blocks = flattened([block for section in sections for block in section.blocks])
    return {block.title: to_figure(block) for block in blocks if isinstance(block, Chart)}
