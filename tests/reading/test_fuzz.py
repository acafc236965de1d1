"""Parsers under random input: each gives the right value or refuses, and nothing else."""

import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exports import read, write
from rnpv import InputError
from rnpv.reading.spellings.dates import DateHints, month_index, spell_dates
from rnpv.reading.spellings.numerals import spell_numbers
from rnpv.reading.sql import connect
from rnpv.synthetic.book import Recipe, simulate
from shapes import TERMS, ledger_of, wide

BOOK = simulate(Recipe(loans=25, months=30, seed=2))
TABLES = [BOOK.tape().astype(object), BOOK.panel().astype(object)]
FORMS = [
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%m-%d-%y",
    "%Y%m%d",
    "%m%Y",
    "%Y%m",
    "%b-%y",
    "%d %B %Y",
]
ODD = [
    "",
    "-",
    "inf",
    "1e400",
    "0",
    "-5",
    "9" * 20,
    "9999-12",
    "2025-02-30",
    "12/13/14",
    "１２",
    '"',
    "45000",
    "sold",
]


def column(texts, cast):
    """The texts as `cast` reads them, or None if it refuses to guess."""
    with connect() as db:
        db.execute("CREATE TABLE t AS SELECT unnest(?::TEXT[]) AS c", [texts])
        try:
            return [value for (value,) in db.sql(f"SELECT {cast(db)} FROM t").fetchall()]
        except InputError:
            return None


def as_numbers(db):
    return spell_numbers(db, "t", {"c": "here"}, [], None, None)["c"].cast("c")


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.lists(
        st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)), min_size=1, max_size=12
    ),
    st.sampled_from(FORMS),
    st.booleans(),
)
def test_dates_are_read_right_or_refused(dates, form, firsts):
    dates = [date.replace(day=1) for date in dates] if firsts else dates
    texts = [date.strftime(form) for date in dates]
    found = column(texts, lambda _: month_index(spell_dates(texts, "f", DateHints()).cast("c")))
    assert found in (None, [12 * date.year + date.month - 1 for date in dates])


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8),
    st.integers(0, 3),
    st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]),
    st.sampled_from(["{}", "$ {}", "{} €"]),
)
def test_numbers_are_read_right_or_refused(wholes, places, marks, dress):
    values = [whole / 10**places for whole in wholes]
    spelt = (
        f"{v:,.{places}f}".translate(str.maketrans(",.", marks)).replace("_", "") for v in values
    )
    assert column(list(map(dress.format, spelt)), as_numbers) in (None, values)


@pytest.mark.slow
@given(st.lists(st.text("abce-+/.,: %'\\(", min_size=1, max_size=8), min_size=1, max_size=6))
def test_text_without_a_digit_is_no_date_or_number(texts):
    for cast in (as_numbers, lambda _: month_index(spell_dates(texts, "f", DateHints()).cast("c"))):
        assert column(texts, cast) == [None] * len(texts)


@pytest.mark.slow
@given(st.sampled_from(TABLES), st.integers(0, 9), st.sampled_from(ODD), st.integers(-10, 24))
def test_an_odd_cell_or_column_is_refused_or_accounted_for(
    tmp_path_factory, table, place, text, row
):
    table = table.copy()
    table.iloc[slice(None) if row < 0 else row, place] = text
    try:
        loans = read(
            write(table, tmp_path_factory.mktemp("odd") / "f.csv"), max_rejected_share=1
        ).quality.loans
    except InputError as error:
        assert "f.csv" in str(error)
    else:
        assert loans.read == loans.used + loans.rejected + loans.after_as_of


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.sampled_from(["ledger", "wide"]), st.integers(0, 7), st.sampled_from(ODD), st.integers(-5, 9)
)
def test_an_odd_cell_in_another_shape_is_refused_or_accounted_for(shape, place, text, row):
    panel = BOOK.panel()
    terms = panel[TERMS].drop_duplicates()
    table = (ledger_of(panel) if shape == "ledger" else wide(panel, panel["month"])).astype(object)
    table.iloc[slice(None) if row < 0 else row, place % table.shape[1]] = text
    try:
        loans = read(table, *[terms] * (shape == "ledger"), max_rejected_share=1).quality.loans
    except InputError as error:
        assert "DataFrame" in str(error)
    else:
        assert loans.read == loans.used + loans.rejected + loans.after_as_of + loans.left_out
