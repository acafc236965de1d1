"""The same SQL on Apache Spark, for panels too large for one machine."""

import os
import re
import shutil
import sys
import uuid
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import Any

import duckdb

from rnpv.errors import InputError
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import Notes
from rnpv.reading.panel.engine import PanelTable
from rnpv.reading.recognise import best_layout, known
from rnpv.reading.sources.columnar import Columnar, store_frame
from rnpv.reading.sources.delimited import Delimited
from rnpv.reading.sources.source import LONG, Source
from rnpv.reading.sql import SPACES, identifier

_TYPES = {"VARCHAR": "string", "INTEGER": "int", "BIGINT": "bigint", "BOOLEAN": "boolean"}
_BACK = {"string": "TEXT", "boolean": "BOOLEAN"}
_LOOPBACK = "127.0.0.1"
_MERGE_KEPT = "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning"


def spark_session() -> Any:
    """The user's own session or configuration, and otherwise local mode on loopback."""
    try:
        from pyspark import SparkConf, SparkContext
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError(
            "The Spark engine needs Java 17 or later, and the extra rnpv[spark]. For the extra, "
            'run: pip install "pyspark>=4.0"'
        ) from None
    if session := SparkSession.getActiveSession():
        return session
    if "SPARK_REMOTE" in os.environ:
        try:
            return SparkSession.builder.getOrCreate()
        except ImportError:
            raise InputError(
                'SPARK_REMOTE asks for Spark Connect, which needs: pip install "pyspark[connect]"'
            ) from None
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=str(Path(home) / "bin") if home else None):
        raise InputError(
            "The Spark engine needs Java 17 or later, and none was found. Install it, as with "
            "`apt-get install default-jre-headless`, or point JAVA_HOME at it."
        )
    os.environ.setdefault("SPARK_DRIVER_MEMORY", "4g")  # the user's configuration overrules this
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    try:
        SparkContext._ensure_initialized()  # loads spark-defaults.conf and spark-submit's options
    except RuntimeError as error:
        raise InputError(f"Spark did not start: {error} It needs Java 17 or later.") from None
    conf = SparkConf().setIfMissing("spark.master", "local[*]")
    if str(conf.get("spark.master")).startswith("local"):
        for name, value in {
            "spark.driver.host": _LOOPBACK,
            "spark.driver.bindAddress": _LOOPBACK,
            "spark.ui.enabled": "false",
            "spark.log.level": "ERROR",  # it would warn of the spare column that we ask for
            "spark.sql.shuffle.partitions": str(4 * (os.cpu_count() or 1)),
            "spark.driver.maxResultSize": "0",
        }.items():
            conf.setIfMissing(name, value)
    conf.set("spark.ui.showConsoleProgress", "false")
    return SparkSession.builder.config(conf=conf).getOrCreate()


@dataclass(frozen=True, eq=False)
class SparkFrame(Source):
    """A Spark DataFrame. One with a row for each loan is brought to this machine."""

    frame: Any
    copy: Path

    @classmethod
    def of(cls, frame: Any, layouts: Sequence[Layout], copy: Path) -> Source:
        """Recognise its layout."""
        matches, layout = best_layout(frame.columns, layouts)
        name = "Spark DataFrame"
        return known(cls(name, tuple(frame.columns), layout, True, frame, copy), name, matches)

    def select(self, positions: Sequence[int]) -> str:
        file = store_frame(_collect(_as_text(self.frame, self.header, positions)), self.copy)
        local = Columnar(self.name, file.header, self.layout, True, file)
        names = ", ".join(["flaw", *(f"c{i}" for i in positions)])
        return f"FROM ({local.select(range(1, len(file.header)))}) AS t({names})"

    def describe(self, notes: Notes) -> None:
        notes.understood.append(f"{self.name}: a table of {len(self.header)} typed columns.")


def _as_text(frame: Any, header: Sequence[str], positions: Sequence[int]) -> Any:
    """`flaw` and c0, c1, …, spelt as DuckDB spells them."""
    types, cells = dict(frame.dtypes), ["CAST(NULL AS STRING) AS flaw"]
    for i in positions:
        name = "`" + header[i].replace("`", "``") + "`"
        text = f"CAST({name} AS STRING)"
        if types[header[i]] in ("double", "float"):
            whole = f"{name} = rint({name}) AND abs({name}) < 1e15"
            digits = f"CAST(CAST({name} AS BIGINT) AS STRING)"
            text = f"CASE WHEN {whole} THEN {digits} ELSE nullif({text}, 'NaN') END"
        if types[header[i]] == "timestamp":  # a moment, which would be shown in the session's zone
            seconds, epoch = f"unix_seconds({name})", "TIMESTAMP_NTZ '1970-01-01 00:00:00'"
            day = f"timestampadd(DAY, {seconds} DIV 86400, {epoch})"
            text = f"CAST(timestampadd(SECOND, {seconds} % 86400, {day}) AS STRING) || 'Z'"
        cells.append(f"nullif({text}, '') AS c{i}")
    return frame.selectExpr(*cells)


class SparkEngine:
    """Tables live in Spark under names of their own, so they cannot hide any of the user's."""

    knows_lines = False

    def __init__(self, db: duckdb.DuckDBPyConnection, parts: Sequence[PanelTable]) -> None:
        frames = [part.source.frame for part in parts if isinstance(part.source, SparkFrame)]
        self._db, self._spark = db, frames[0].sparkSession if frames else spark_session()
        self._prefix, self._kept = f"rnpv_{uuid.uuid4().hex}_", list[Any]()
        self._names: dict[str, Any] = {}
        self._name("panel", reduce(lambda a, b: a.unionAll(b), map(self._read, parts)))

    def _read(self, part: PanelTable) -> Any:
        from pyspark.sql import functions

        source = part.source
        if isinstance(source, Delimited):
            table = self._delimited(source, part.positions)
        elif isinstance(source, Columnar):
            if "TIMESTAMP_NS" in source.file.columns.values():
                raise InputError(
                    f"{source.name}: Spark cannot read Parquet times in nanoseconds. Use the "
                    "DuckDB "
                    'engine, or write the file with coerce_timestamps="us".'
                )
            table = self._spark.read.parquet(_uri(source.file.path))
            for name, value in source.file.partitions.items():
                table = table.withColumn(name, functions.lit(value))
            table = _as_text(table, source.header, part.positions)
        else:
            table = _as_text(vars(source)["frame"], source.header, part.positions)
        return table.selectExpr(*part.projection())

    def _delimited(self, source: Delimited, positions: Sequence[int]) -> Any:
        direct = source.direct and _ends_cleanly(source)
        plain = source.plain(positions) if direct else source.tidy_copy(positions)
        # One column more than the header has, to catch the rows that overflow it.
        table = self._spark.read.csv(
            _uri(plain.path),
            schema=", ".join(f"{name} STRING" for name in (*plain.names, "overflow")),
            sep=plain.separator,
            header=plain.has_header,
            escape='"',
            multiLine=not direct or any('"' in s for s in islice(source.file.lines(), 10_000)),
            mode="PERMISSIVE",
        )
        flaw = f"CASE WHEN trim(overflow) <> '' THEN '{LONG}' END" if direct else "flaw"
        return table.selectExpr(f"{flaw} AS flaw", *(f"c{i}" for i in positions))

    def _name(self, name: str, table: Any) -> None:
        table.createOrReplaceTempView(self._prefix + name)
        self._names[name] = table

    def trimmed(self, column: str) -> str:
        return f"nullif(trim(BOTH '{SPACES}' FROM {column}), '')"

    def joined(self, texts: Sequence[str]) -> str:
        return f"concat_ws('', {', '.join(texts)})"

    def define(self, name: str, query: str, keep: bool = False) -> None:
        ours = rf"\b(FROM|JOIN) ({'|'.join(self._names)})\b"
        table = self._spark.sql(re.sub(ours, rf"\1 {self._prefix}\2", query))
        if keep:
            self._keep(table)
        self._name(name, table)

    def _keep(self, table: Any) -> None:
        """Let Spark merge a kept table's small partitions, or each step would run 200 tasks."""
        conf = self._spark.conf
        given = conf.get(_MERGE_KEPT, None)
        conf.set(_MERGE_KEPT, given or "true")
        try:
            self._kept.append(table.persist())
        finally:
            if given is None:
                conf.unset(_MERGE_KEPT)

    def scan(self, name: str, query: str) -> None:
        self.define(name, query, keep=True)

    def by_loan(self, name: str, query: Callable[[str], str]) -> None:
        self.define(name, query("TRUE"), keep=True)

    def put(self, name: str, query: str) -> None:
        local = self._db.sql(query)
        schema = ", ".join(
            f"{c} {_TYPES[str(t)]}" for c, t in zip(local.columns, local.types, strict=True)
        )
        self._name(name, self._spark.createDataFrame(local.fetchall(), schema).hint("broadcast"))

    def hand_over(self, name: str) -> None:
        table = self._names[name]
        self._db.register("arrived", _collect(table))
        columns = (f"{identifier(c)}::{_BACK.get(t, 'BIGINT')} AS {c}" for c, t in table.dtypes)
        self._db.execute(
            f"CREATE OR REPLACE TABLE {name} AS SELECT {', '.join(columns)} FROM arrived"
        )
        self._db.unregister("arrived")

    def close(self) -> None:
        for table in self._kept:
            table.unpersist()
        for name in self._names:
            self._spark.catalog.dropTempView(self._prefix + name)


def _collect(table: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that pyarrow would be quicker
        return table.toPandas()


def _uri(path: Path) -> str:
    """Spark takes a bare path as one on the cluster's file system, and as a pattern."""
    return "file://" + re.sub(r"([\[\]{}*?\\])", r"\\\1", path.absolute().as_posix())


def _ends_cleanly(source: Delimited) -> bool:
    """Spark would pad a last row that was cut off, and knows a gzip only by its name."""
    file = source.file
    if file.gzipped != (file.path.suffix == ".gz") or file.path.name.startswith(("_", ".")):
        return False
    if file.gzipped:
        return True  # its checksum has been verified
    with file.path.open("rb") as stream:
        stream.seek(-1, os.SEEK_END)
        last = stream.read(1)
        stream.seek(-min(file.path.stat().st_size, 1 << 16), os.SEEK_END)
        cells = stream.read().splitlines()[-1].count(source.separator.encode()) + 1
    return last in b"\r\n" or cells >= len(source.header)
