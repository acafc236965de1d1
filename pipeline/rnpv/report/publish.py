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
    breakdown,
    evaluation,
    hazards,
    monthly,
    pricing,
    provenance,
    recoveries,
    regimes,
    scenarios,
    summary,
    validation,
    value,
)
from rnpv.report.verdict import judge
from rnpv.report.workbook import build_workbook
from rnpv.runtime.records import write_csv, write_json

# In the page's order. Each makes a section from the results, or None if it does not apply.
OF_THE_VALUE = (
    monthly.walk,
    monthly.checks,
    value.section,
    value.defaulted,
    breakdown.cash_flows,
    breakdown.contributions,
    scenarios.section,
    scenarios.economy,
    allowance.section,
    pricing.section,
)
OF_THE_FIT = (regimes.section, hazards.section, hazards.effects, recoveries.section)
OF_THE_TRUST = (
    evaluation.backtest,
    evaluation.reconciliation,
    provenance.data,
    provenance.method,
    validation.section,
)


def write_report(results: Results, out: Path, copies: Sequence[Path]) -> None:
    """Write the report, its workbook, regimes.csv and metrics.json, and add `copies` to them."""
    out.mkdir(parents=True, exist_ok=True)
    title = results.params.report.title
    verdict = judge(results)
    in_order = [
        summary.section(results, verdict),
        *(make(results) for make in (*OF_THE_VALUE, *OF_THE_FIT)),
        summary.rules(verdict),
        *(make(results) for make in OF_THE_TRUST),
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
    sections = filter(None, (make(results) for make in OF_THE_FIT))
    blocks = flattened([block for section in sections for block in section.blocks])
    return {block.title: to_figure(block) for block in blocks if isinstance(block, Chart)}
