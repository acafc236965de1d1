"""However a synthetic tape is written, it gives the same loans or says what is wrong."""

import csv
import datetime
import gzip
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpv.basics.months import format_month
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.histories.quality import TooManyRejected
from rnpv.histories.read import read_history

HEADER = "loan_id,origination_date,amount,term,rate,status,event_date,segment"
ROW = "1,2020-01,1000,12,0.1,active,,A"
STARTS = [datetime.date(2019, month, 1) for month in (2, 5, 9, 11)]
DATES = ["%Y-%m-%d", "%Y-%m", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%b-%Y", "%b-%y", "%B %d, %Y",
         "%Y%m", "%Y%m%d", "%m%Y", "%d%b%Y", "%Y-%m-%dT00:00:00Z",
         "%m/%d/%Y 12:00 AM", "serial"]  # fmt: skip


def read(path, content, **settings):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_history([path], DataParams(**settings))


@pytest.mark.slow
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    date=st.sampled_from(DATES),
    money=st.sampled_from(["{:.2f}", "{:,.2f}", "€ {:,.2f}"]),
    rate=st.sampled_from(["0.105", "10.5", "10.500 %"]),
    comma=st.booleans(),
    framed=st.booleans(),
    packed=st.booleans(),
)
def test_any_spelling_gives_the_same_loans(
    tmp_path_factory, encoding, separator, line_end, date, money, rate, comma, framed, packed
):
    marks = str.maketrans(".,", ",.") if comma else {}
    rows = [HEADER.replace("_", " ").title().split(",") if framed else HEADER.split(",")]
    for n, start in enumerate(STARTS):
        serial = (start - datetime.date(1899, 12, 30)).days
        day = serial if date == "serial" else start.strftime(date)
        amount, percent = money.format(1234.5).translate(marks), rate.translate(marks)
        rows.append([f"00{n}", day, amount, " 36 months", percent, "Active", "", 'Zürich, "1"'])
    if framed:
        top = [["Loan tape"], [], rows[0], ["", "", "EUR", "months", "%"]]
        rows = [*top, *rows[1:], [""] * 8, ["Total", "", "4938"], ["End of report"]]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(rows)
    content = text.getvalue().encode(encoding)
    path = tmp_path_factory.mktemp("tape") / "it's [a]*.csv"
    loans = read(path, gzip.compress(content) if packed else content).history.loans
    assert loans.loan_id.tolist() == ["000", "001", "002", "003"]
    assert list(map(format_month, loans.origination)) == [f"{s:%Y-%m}" for s in STARTS]
    assert (set(loans.amount), set(loans.term)) == ({1234.5}, {36})
    assert loans.monthly_rate.tolist() == pytest.approx([0.105 / 12] * 4)
    assert set(loans["segment:segment"]) == {'Zürich, "1"'}


@pytest.mark.slow
@given(at=st.integers(0, 130), cut=st.integers(0, 5), junk=st.binary(max_size=4))
def test_damage_never_gives_a_traceback(tmp_path_factory, at, cut, junk):
    content = f"{HEADER}\n{ROW}\n2,2020-02,500,24,0.2,default,2020-05,B\n".encode()
    path = tmp_path_factory.mktemp("tape") / "loans.csv"
    try:
        reading = read(path, content[:at] + junk + content[at + cut :])
    except InputError as error:
        assert "loans.csv" in str(error)
    else:
        assert reading.quality.loans.used == len(reading.history.loans) > 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER + "\n", "no loans"),
        ("Dear all,\nhere it is", "no header"),
        (b"PK\x03\x04rest", "damaged"),
        (gzip.compress(f"{HEADER}\n{ROW}\n".encode(), mtime=0)[:-6], "cut short"),
        (f"{HEADER}\n{ROW}\n2,2020-01,1000,12,0.1,act", "cut off"),
        (f'{HEADER}\n{ROW}\n2,2020-01,1000,12,0.1,active,,"A\n{ROW}\n', "line 3.*quotation mark"),
        (f"{HEADER},Amount\n{ROW},5\n", "Keep one"),
        (f"{HEADER}\n1,03/04/2020,1000,12,0.1,active,,A\n", "date_order"),
        (f'{HEADER}\n1,2020-01,"1,000",12,10,active,,A\n', "data.decimal"),
        (f"{HEADER}\n1,2020-01,$5,12,9,active,,A\n2,2020-01,€5,12,9,active,,A\n", "one currency"),
    ],
)
def test_an_unreadable_file_says_why(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "loans.csv", content)


def test_settings_decide_what_is_ambiguous(tmp_path):
    content = f'{HEADER}\n1,03/04/2020,"1,000",12,10,active,,Łódź\n'.encode("cp1250")
    settings = {"date_order": "mdy", "decimal": ".", "encoding": "cp1250"}
    loan = read(tmp_path / "loans.csv", content, **settings).history.loans.iloc[0]
    assert (format_month(loan.origination), loan.amount) == ("2020-03", 1000)
    assert loan["segment:segment"] == "Łódź"


def test_one_mistyped_date_does_not_swap_days_and_months(read_tape):
    dates = [f"{month:02d}/01/2020" for month in range(1, 14)]
    with pytest.raises(InputError, match="date_order"):
        read_tape(*({"origination_date": date} for date in dates))


@pytest.mark.parametrize("title", ["", "Loan tape\n"])
def test_line_numbers_count_blank_lines_and_line_breaks_in_cells(tmp_path, title):
    content = f'{title}{HEADER}\n\n{ROW[:-1]}"A\nB"\n\n2,2020-01,x,12,0.1,active,,A\n'
    with pytest.raises(TooManyRejected) as caught:
        read(tmp_path / "loans.csv", content)
    assert caught.value.rejected.line.tolist() == [6 + bool(title)]


def test_a_folder_is_read_whole_and_each_file_in_its_own_spelling(tmp_path):
    (tmp_path / "a.csv").write_text(f"{HEADER}\n{ROW}\n")
    (tmp_path / "b.csv").write_text(HEADER.replace(",", ";") + "\n2;Jan-20;1000;12;10,0;active;;A")
    for name in ("README", "notes.md", "a.csv.dvc", ".gitignore"):
        (tmp_path / name).write_text("not loans")
    reading = read_history([tmp_path, tmp_path / "a.csv"], DataParams())
    assert reading.quality.files == ("a.csv", "b.csv")
    assert reading.history.loans.monthly_rate.tolist() == pytest.approx([0.1 / 12] * 2)
