"""Every container gives the plain file's loans, and a damaged one a clear error."""

import gzip
import io
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exports import read, write
from rnpv import InputError
from rnpv.reading import limits
from rnpv.reading.sources.columnar import store_frame
from rnpv.synthetic.book import Recipe, simulate

BOOK = simulate(Recipe(loans=60, months=50, seed=2))
TABLES = {"tape": BOOK.tape(), "panel": BOOK.panel()}


def dated(frame):
    dates = frame.filter(regex="date|^month$").apply(pd.to_datetime)
    return frame.assign(**dates, loan_id=frame["loan_id"].str[3:])


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def packed(frame, kind, folder):
    text = dated(frame).to_csv(index=False, sep="\t").encode()
    if kind == "parquet":
        return store_frame(dated(frame), folder / "stored").path.read_bytes()
    if kind == "xlsx":
        buffer = io.BytesIO()
        with pd.ExcelWriter(buffer, engine="xlsxwriter") as book:
            pd.DataFrame({"Notes": ["Synthetic"]}).to_excel(book, sheet_name="About")
            dated(frame).to_excel(book, sheet_name="Loans", startrow=2, startcol=1, index=False)
        return buffer.getvalue()
    inner = zipped({"a/loans.tsv": text, "__MACOSX/._loans.tsv": b"\0", "README.txt": "Synthetic"})
    return {
        "tsv": text,
        "gzip": gzip.compress(text, mtime=0),
        "zip": inner,
        "zips": zipped({"q1.zip": inner}),
    }[kind]


@pytest.mark.slow
@pytest.mark.parametrize("shape", TABLES)
@pytest.mark.parametrize("kind", ["tsv", "gzip", "zip", "zips", "parquet", "xlsx", "frame"])
def test_each_container_gives_the_same_loans(tmp_path, shape, kind):
    frame = TABLES[shape]
    given = dated(frame).set_index("loan_id")
    if kind != "frame":
        given = tmp_path / "loans [1].dat"
        given.write_bytes(packed(frame, kind, tmp_path))
    clean = read(write(frame.assign(loan_id=frame["loan_id"].str[3:]), tmp_path / "clean.csv"))
    pd.testing.assert_frame_equal(read(given).history.loans, clean.history.loans)
    assert clean.history.loans["loan_id"][0] == "0000001"


def test_local_midnights_keep_their_month():
    frame = dated(TABLES["tape"])
    local = frame.assign(origination_date=frame["origination_date"].dt.tz_localize("Asia/Tokyo"))
    pd.testing.assert_frame_equal(read(local).history.loans, read(frame).history.loans)


@pytest.mark.slow
def test_folders_named_for_a_month_supply_that_column(tmp_path):
    panel = TABLES["panel"][TABLES["panel"]["month"] > "2025-06"]
    for month, rows in panel.groupby("month"):
        (tmp_path / f"month={month}").mkdir()
        store_frame(rows.drop(columns="month"), tmp_path / f"month={month}" / "part-0.parquet")
    (tmp_path / "_SUCCESS").touch()
    pd.testing.assert_frame_equal(read(tmp_path).history.loans, read(panel).history.loans)


@pytest.mark.parametrize("shape", TABLES)
@pytest.mark.parametrize("kind", ["tsv", "gzip", "zip", "parquet", "xlsx"])
def test_a_file_that_was_cut_off_stops_the_run(tmp_path, shape, kind):
    (tmp_path / "cut").write_bytes(packed(TABLES[shape], kind, tmp_path)[:-30])
    with pytest.raises(InputError, match=r"^cut\b.*cut (off|short)"):
        read(tmp_path / "cut")


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.sampled_from(list(TABLES)),
    st.sampled_from(["tsv", "gzip", "zip", "parquet", "xlsx"]),
    st.floats(0, 1),
    st.binary(min_size=1, max_size=12),
)
def test_damage_is_refused_or_accounted_for(tmp_path_factory, shape, kind, place, junk):
    folder = tmp_path_factory.mktemp("damage")
    content = packed(TABLES[shape][:150], kind, folder)
    at = int(place * (len(content) - 1))
    (folder / "f").write_bytes(content[:at] + junk + content[at + len(junk) :])
    try:
        loans = read(folder / "f").quality.loans
    except InputError as error:
        assert str(error).startswith("f")
    else:
        assert loans.read == loans.used + loans.rejected + loans.after_as_of


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x" * (limits.LONGEST_LINE + 1), "line 1: longer than the limit"),
        (b"a," * limits.MOST_COLUMNS + b"a\n", "5,001 columns"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.csv": "a"})})}), "nested"),
        (zipped({"README": "a"}), "no loan files"),
        (zipped({"big.csv": b"a,b\n" * 500_000}), "unpacks to more than"),
        (gzip.compress(b"a,b\n" * 500_000), "unpacks to more than"),
        (b"Dear all,\nthe loans will follow.\n", "does not look like a table"),
    ],
    ids=range(7),
)
def test_limits(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(limits, "FREELY_UNPACKED", 1_500_000)
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "f")


def test_too_many_segments_are_refused(book):
    with pytest.raises(InputError, match="8,000 segments, and the limit is 1,000"):
        read(book.tape(), segments="loan_id")
