"""The workbook's figures, users' text in every output, and numbers as people read them."""

import json

import openpyxl
import pandas as pd
import pytest

from builders import HOSTILE
from rnpv.basics.figures import FIGURES
from rnpv.report.numbers import Numbers, show


def test_the_workbook_ties_out_to_metrics_json(example_run):
    book = json.loads((example_run / "metrics.json").read_text())["book"]
    sheets = pd.read_excel(example_run / "tables.xlsx", None, header=3, index_col=0)
    assert sheets["Book"]["Estimate"]["Present value"] == pytest.approx(book["present_value"])
    assert sheets["Cash by month"]["Discounted"].sum() == pytest.approx(book["present_value"])
    assert sheets["By vintage"]["Contribution to standard deviation"]["Total"] == pytest.approx(
        book["sd"]
    )
    loans = pd.read_csv(example_run / "loan_values.csv")
    assert loans["ecl_lifetime"].sum() == pytest.approx(book["ecl_lifetime"])


def test_users_text_stays_text(awkward_run):
    page = (awkward_run / "report.html").read_text()
    assert "<b>" not in page
    for shown in (
        "&lt;b&gt;, 36 months</th>",
        "&lt;b&gt;, 36 months</text>",
        "$x$, 36 months</text>",
    ):
        assert shown in page
    workbook = openpyxl.load_workbook(awkward_run / "tables.xlsx")
    cells = [cell for sheet in workbook for row in sheet.iter_rows() for cell in row]
    assert {f"{name}, 36 months" for name in HOSTILE} <= {cell.value for cell in cells}
    assert not any(cell.data_type == "f" for cell in cells)
    assert "'=1+1, 36 months" in set(pd.read_csv(awkward_run / "loan_values.csv")["segment"])


def test_a_book_without_regimes_says_so_beside_its_figures(awkward_run):
    summary = (awkward_run / "report.html").read_text().partition("</section>")[0]
    assert "does not support two market states" in summary
    assert "taken from the public record of consumer loans" in summary


@pytest.mark.parametrize(
    ("currency", "value", "spread", "text"),
    [
        ("$", 291_480_000, 19e6, "$291m"),
        ("$", -8_010_000, 1.2e6, "−$8.0m"),
        ("EUR", 84_567, 2_500, "EUR\N{NO-BREAK SPACE}84,600"),
        ("", 0, 0, "0"),
    ],
)
def test_money_is_rounded_to_what_is_known(currency, value, spread, text):
    assert Numbers(currency).within(value, spread) == text


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("balance", 12_345_678.0, "12.35"),
        ("change", 2_500_000.0, "+2.50"),
        ("loans", 12_345_678, "12,345,678"),
        ("pd", 0.01234, "1.23%"),
        ("discount_rate", 0.0625, "6.25%"),
        ("duration", None, "–"),
        ("status", "late", "Late"),
    ],
)
def test_a_figure_reads_in_its_unit_and_only_money_is_scaled(name, value, text):
    millions = Numbers("$").scale(20e6)
    assert show(FIGURES[name], value, millions) == text
