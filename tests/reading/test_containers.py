"""Every container gives the plain file's loans, and a damaged one a clear error."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from builders import ROOT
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


def tarred(text):
    buffer, member = io.BytesIO(), tarfile.TarInfo("./a/loans.tsv")
    member.size = len(text)
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(member, io.BytesIO(text))
    return buffer.getvalue()


def packed(frame, kind, folder):
    if kind in ("xls", "ods", "xpt"):  # no library here writes these
        return (ROOT / "tests" / "cases" / "files" / "other-programs" / f"t.{kind}").read_bytes()
    text = dated(frame).to_csv(index=False, sep="\t").encode()
    if kind == "parquet":
        return store_frame(dated(frame), folder / "stored").path.read_bytes()
    if kind == "xlsx":
        buffer = io.BytesIO()
        with pd.ExcelWriter(buffer, engine="xlsxwriter") as book:
            pd.DataFrame({"Notes": ["Synthetic"]}).to_excel(book, sheet_name="About")
            dated(frame).to_excel(book, sheet_name="Loans", startrow=2, startcol=1, index=False)
        return buffer.getvalue()
    if kind == "stata":
        buffer = io.BytesIO()
        texts = dict.fromkeys(frame.select_dtypes(object), "")
        stamp = pd.Timestamp("2025-12-31")
        dated(frame.fillna(texts)).to_stata(
            buffer, write_index=False, version=118, time_stamp=stamp
        )
        return buffer.getvalue()
    inner = zipped({"a/loans.tsv": text, "__MACOSX/._loans.tsv": b"\0", "README.txt": "Synthetic"})
    return {
        "tsv": text,
        "gzip": gzip.compress(text, mtime=0),
        "bzip2": bz2.compress(text),
        "xz": lzma.compress(text),
        "tar": tarred(text),
        "tar.xz": lzma.compress(tarred(text)),
        "zip": inner,
        "zips": zipped({"q1.zip": inner}),
    }[kind]


@pytest.mark.slow
@pytest.mark.parametrize("shape", TABLES)
@pytest.mark.parametrize(
    "kind", ["tsv", "gzip", "zip", "zips", "parquet", "xlsx", "frame", "bzip2", "tar.xz", "stata"]
)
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
@pytest.mark.parametrize("kind", ["tsv", "gzip", "zip", "parquet", "xlsx", "bzip2", "xz"])
def test_a_file_that_was_cut_off_stops_the_run(tmp_path, shape, kind):
    (tmp_path / "cut").write_bytes(packed(TABLES[shape], kind, tmp_path)[:-30])
    with pytest.raises(InputError, match=r"^cut\b.*cut (off|short)"):
        read(tmp_path / "cut")


@pytest.mark.slow
@settings(max_examples=80)
@given(
    st.sampled_from(list(TABLES)),
    st.sampled_from(
        [
            "tsv",
            "gzip",
            "zip",
            "parquet",
            "xlsx",
            "bzip2",
            "xz",
            "tar",
            "stata",
            "xls",
            "ods",
            "xpt",
        ]
    ),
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
        (bz2.compress(b"a,b\n" * 500_000), "unpacks to more than"),
        (lzma.compress(tarred(b"a,b\n" * 500_000)), "unpacks to more than"),
        (tarred(b"a,b\n" * 1000)[:3000], "cut short"),
        (b"a,b,c\n" * 200 + b"x" * (limits.LONGEST_LINE + 1), "line 201: longer than the limit"),
        (b"7z\xbc\xaf", "a 7-Zip archive, which is not read. Unpack"),
        (b"Dear all,\nthe loans will follow.\n", "does not look like a table"),
    ],
    ids=range(12),
)
def test_limits(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(limits, "FREELY_UNPACKED", 1_500_000)
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "f")


def test_too_many_segments_are_refused(book):
    with pytest.raises(InputError, match="8,000 segments, and the limit is 1,000"):
        read(book.tape(), segments="loan_id")
