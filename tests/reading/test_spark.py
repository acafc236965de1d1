"""Spark against DuckDB, on a panel with cures, gaps, late entry and rejected rows."""

import importlib.util
import shutil
import sys

import pandas as pd
import pytest

from builders import ROOT, rnpv
from exports import freddie_mac, read, troubled, write
from rnpv import InputError
from rnpv.reading.panel.spark import _MERGE_KEPT, spark_session
from rnpv.reading.sources.columnar import store_frame

needs_spark = pytest.mark.skipif(
    not (importlib.util.find_spec("pyspark") and shutil.which("java")),
    reason="needs pyspark and Java, which .ci/run installs",
)
LENIENT = {"max_rejected_share": 0.05}


@pytest.fixture(scope="module")
def spark():
    with pytest.MonkeyPatch.context() as patch:
        # On so few rows, Java's optimising compiler costs more time than it saves.
        patch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
        session = spark_session()
    yield session
    session.stop()


def assert_identical(found, usual):
    pd.testing.assert_frame_equal(found.history.loans, usual.history.loans, check_exact=True)
    assert found.history.roll_rates == usual.history.roll_rates
    for name in ("loans", "amount", "rows"):
        assert getattr(found.quality, name) == getattr(usual.quality, name)
    listed = [
        r.rejected[["loan_id", "column", "reason"]].to_numpy().tolist() for r in (found, usual)
    ]
    assert sorted(listed[0]) == sorted(listed[1])


@pytest.mark.slow
@needs_spark
@pytest.mark.parametrize("kind", ["csv", "parquet", "frame"])
def test_both_engines_give_identical_loans(spark, small_book, tmp_path, kind):
    panel = troubled(small_book)
    panel.loc[::97, "segment"] = None
    panel.loc[::501, "segment"] = "a\x1fb" if kind == "frame" else "other"
    path = write(panel, tmp_path / "panel [1].csv")
    if kind == "csv":
        with path.open("a") as file:
            file.write("SYN0000001," + "1," * 12 + "1\nTotal,,123\n")
    usual = read(path, **LENIENT)
    assert usual.history.loans["cured"].any() and usual.history.loans["entry_age"].any()
    assert usual.quality.rows.repeated and usual.quality.loans.rejected
    if kind == "csv":
        found = read(path, engine="spark", **LENIENT)
    else:
        stored = store_frame(panel.infer_objects(), tmp_path / "panel.parquet").path
        found = (
            read(spark.read.parquet(str(stored)), **LENIENT)
            if kind == "frame"
            else read(stored, engine="spark", **LENIENT)
        )
    assert_identical(found, usual)
    assert not spark.catalog.listTables()
    assert spark.conf.get(_MERGE_KEPT, None) is None
    assert spark.conf.get("spark.driver.bindAddress") == "127.0.0.1"


@pytest.mark.slow
@needs_spark
def test_an_agency_pair_at_an_earlier_month(spark, small_book, tmp_path):
    files = freddie_mac(small_book, tmp_path)
    assert_identical(read(*files, engine="spark", as_of="2024-06"), read(*files, as_of="2024-06"))


@pytest.mark.slow
@needs_spark
def test_both_engines_give_identical_features(spark, small_book, tmp_path):
    panel = small_book.panel()
    panel["score"] = panel["amount"] / 8
    panel["flag"] = panel["status"].where(panel.index % 3 > 0)
    path, features = write(panel, tmp_path / "panel.csv"), ["score", "flag"]
    assert_identical(read(path, engine="spark", features=features), read(path, features=features))


@pytest.mark.slow
@needs_spark
def test_both_engines_give_identical_days_and_labels(spark, small_book, tmp_path):
    panel = troubled(small_book)
    panel["days_past_due"] = 31 * pd.to_numeric(panel["months_past_due"], errors="coerce")
    panel["branch"] = panel["loan_id"].str[-3:]
    path = write(panel, tmp_path / "panel.csv")
    usual = read(path, labels=["branch"], **LENIENT)
    added = ["days_past_due", "last_in_arrears", "written_off", "label:branch"]
    assert usual.history.loans[added].notna().any().all()
    assert_identical(read(path, engine="spark", labels=["branch"], **LENIENT), usual)


@pytest.mark.slow
@needs_spark
def test_a_tape_in_a_spark_frame(spark, small_book, tmp_path):
    path = write(small_book.tape(), tmp_path / "tape.csv")
    assert_identical(read(spark.read.csv(str(path), header=True)), read(path))


@pytest.mark.slow
@needs_spark
@pytest.mark.parametrize(
    "name", ["containers/daily.csv", "month-in-name/e", "time-zones/paris.parquet"]
)
def test_both_engines_agree_on_snapshots_and_time_zones(spark, name):
    path = ROOT / "tests" / "cases" / "files" / name
    assert_identical(read(path, engine="spark"), read(path))


@pytest.mark.slow
@needs_spark
def test_spark_names_the_times_that_it_cannot_read(spark):
    with pytest.raises(InputError, match="nanoseconds"):
        read(ROOT / "tests" / "cases" / "files" / "nanoseconds" / "ns.parquet", engine="spark")


def test_without_pyspark_the_user_is_told_what_to_install(small_book, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspark", None)
    result = rnpv("check", write(small_book.panel(), tmp_path / "p.csv"), "--engine", "spark")
    assert result.exit_code == 2
    assert "rnpv[spark]" in result.stderr


def test_without_java_the_user_is_told_what_to_install(small_book, tmp_path, monkeypatch):
    session = pytest.importorskip("pyspark.sql").SparkSession
    monkeypatch.setattr(session, "getActiveSession", lambda: None)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    result = rnpv("check", write(small_book.panel(), tmp_path / "p.csv"), "--engine", "spark")
    assert result.exit_code == 2
    assert "needs Java 17" in result.stderr
