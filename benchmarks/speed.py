"""rnpv beside its peers, in one run. Prints the table that docs/evidence.md carries.

Each side runs in a process of its own, so that its peak memory is its own. The run stops if two
sides disagree on an answer. It needs about 12 GB of memory and 15 GB of temporary disk.
"""

import argparse
import importlib.util
import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
RELEASE = "166c1c1"
Row = tuple[str, str, str, str, str, bool | None]


@dataclass(frozen=True)
class Run:
    """A process's time, peak memory and output."""

    seconds: float
    gigabytes: float
    output: Any

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.gigabytes:.2f} GB"


def measure(*arguments: object, repeats: int = 1) -> Run:
    """The median of some runs of Python. A script that times its own work prints `seconds`."""
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=out, stderr=log)
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - start
            out.seek(0), log.seek(0)
            if status:
                sys.exit(f"{arguments} failed:\n{log.read()[-3000:]}")
            text = out.read()
        output = json.loads(text) if text.startswith("{") else {}
        peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        runs.append(Run(output.get("seconds", seconds), peak, output))
    return median(runs)


def median(runs: Sequence[Run]) -> Run:
    """The run with the middle time."""
    middle = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == middle)


def agree(what: str, gap: float, tolerance: float) -> None:
    """Stop unless two answers are the same."""
    print(f"{what}: the sides differ by {gap:.2g}", file=sys.stderr)
    if not gap <= tolerance:
        sys.exit(f"{what}: that is more than {tolerance:g}.")


def valuation(_: Path) -> Iterator[Row]:
    """Against QuantLib, and at ten times the size."""
    script, sample = HERE / "valuation.py", 20_000
    peer, same = (measure(script, side, sample) for side in ("quantlib", "rnpv"))
    agree("Present value", abs(same.output["value"] / peer.output["value"] - 1), 1e-9)
    ours, large = (measure(script, "rnpv", n, repeats=3) for n in (10**6, 10**7))
    ratio, growth = 10**6 / ours.seconds / (sample / peer.seconds), large.seconds / ours.seconds
    beside = f"QuantLib, mean only: {sample / peer.seconds:,.0f} loans/s"
    yield (
        "Mean and standard deviation, 1m loans",
        str(ours),
        beside,
        f"{ratio:,.0f}× faster",
        "100×, 2 GB",
        ratio >= 100 and ours.gigabytes < 2,
    )
    yield (
        "The same, 10m loans",
        str(large),
        "1m loans",
        f"{growth:.1f}× the time",
        "12×, 4 GB",
        growth <= 12 and large.gigabytes < 4,
    )
    mixed = measure(script, "mixed", 10**6, repeats=3)
    yield (
        "The same, 1m loans of mixed contracts",
        str(mixed),
        "1m level loans",
        f"{mixed.seconds / ours.seconds:.1f}× the time",
        "3×, 2 GB",
        mixed.seconds <= 3 * ours.seconds and mixed.gigabytes < 2,
    )
    long = measure(script, "mortgages", 10**6)
    yield (
        "The same, 1m mortgages of up to 360 months",
        str(long),
        "",
        "",
        "10 s, 2 GB",
        long.seconds < 10 and long.gigabytes < 2,
    )


def hazards(_: Path) -> Iterator[Row]:
    """Against a GLM on loan-months."""
    peer, same, full = (measure(HERE / "hazards.py", s) for s in ("statsmodels", "same", "full"))
    columns = zip(
        same.output["coefficients"], peer.output["coefficients"], peer.output["errors"], strict=True
    )
    agree("Coefficients, in standard errors", max(abs(a - b) / se for a, b, se in columns), 0.02)
    for name, run in (
        ("Both hazards, 50,000 loans, the same model", same),
        ("The same, with rnpv's priors and shocks", full),
    ):
        ratio = peer.seconds / run.seconds
        yield (
            name,
            str(run),
            f"statsmodels: {peer}",
            f"{ratio:.0f}× faster",
            "30×, 1 GB",
            ratio >= 30 and run.gigabytes < 1,
        )


def panels(folder: Path) -> Iterator[Row]:
    """Rows in loan order, as the agencies give them, and the same on Spark."""
    ours = yield from _panel(folder, "by loan")
    if importlib.util.find_spec("pyspark") and shutil.which("java"):
        spark = _check(folder / "small.csv", "--engine", "spark")
        keys = ("loans", "rows", "outcomes", "loan_months", "amounts", "roll_rates")
        agree("Spark's counts", sum(spark.output[key] != ours.output[key] for key in keys), 0)
        ratio = f"{spark.seconds / ours.seconds:.1f}× the time"
        yield "The 10m rows on local Spark", f"{spark.seconds:.3g} s", "DuckDB", ratio, "", None


def panels_with_balances(folder: Path) -> Iterator[Row]:
    """A twelfth column, which changes in every row."""
    return _panel(folder, "by loan, with balances")


def monthly_panels(folder: Path) -> Iterator[Row]:
    """One month's loans after another's, as a lender's snapshots pile up."""
    return _panel(folder, "by month")


def shuffled_panels(folder: Path) -> Iterator[Row]:
    """The worst order, in which no two rows of a loan are near each other."""
    return _panel(folder, "shuffled")


def _check(path: Path, *options: str) -> Run:
    return measure("-m", "rnpv", "check", path, "--json", *options)


def _panel(folder: Path, kind: str) -> Generator[Row, None, Run]:
    """Against a bare group-by, and at ten times the size.

    A shared machine's speed wanders, so the two sides take turns, and the large run stands
    between the small ones.
    """
    script, small, big = HERE / "panels.py", folder / "small.csv", folder / "large.csv"
    measure(script, "write", big, 10, kind)
    measure(script, "write", small, 1, kind)
    pairs = [(_check(small), measure(script, "group", small)) for _ in range(3)]
    large = _check(big)
    big.unlink()
    pairs += [(_check(small), measure(script, "group", small)) for _ in range(4)]
    ours, peer = map(median, zip(*pairs, strict=True))
    found = ours.output
    counts = [found["loans"]["read"], found["rows"]["read"], found["outcomes"]["default"]]
    agree("Loans, rows and defaults", float(counts != peer.output["counts"]), 0)
    agree("Loan-months", abs(large.output["loan_months"] - 10 * found["loan_months"]), 0)
    ratios = sorted(check.seconds / bare.seconds for check, bare in pairs)
    ratio, growth = statistics.median(ratios), large.seconds / ours.seconds
    yield (
        f"`rnpv check`, 10m rows, {kind}",
        str(ours),
        f"DuckDB group-by: {peer}",
        f"{ratio:.1f}× the time ({ratios[0]:.1f} to {ratios[-1]:.1f})",
        "4×, 1.5 GB",
        ratio <= 4 and ours.gigabytes < 1.5,
    )
    yield (
        "The same, 100m rows",
        str(large),
        "10m rows",
        f"{growth:.1f}× the time",
        "12×, 4 GB",
        growth <= 12 and large.gigabytes < 4,
    )
    return ours


def commands(folder: Path) -> Iterator[Row]:
    """Whole commands, start-up included."""
    loan = ("--amount", 8500, "--term", 60, "--instalment", 190)
    work: list[tuple[str, tuple[object, ...], float]] = [
        ("`rnpv --help`", ("--help",), 0.5),
        (
            "`rnpv price`",
            ("price", "--model", HERE.parent / "data" / "paper-model.json", *loan),
            1.5,
        ),
        ("`rnpv run`, the example", ("run", HERE.parent / "data" / "raw", "--out", folder), 30),
    ]
    for name, arguments, limit in work:
        found = measure("-m", "rnpv", *arguments, repeats=5 if limit < 5 else 1)
        yield name, str(found), "", "", f"{limit} s", found.seconds < limit


def features(folder: Path) -> Iterator[Row]:
    """The whole job on a million loans with five features."""
    tape, names = folder / "loans.csv", ("score", "income", "debt_ratio", "purpose", "region")
    subprocess.run([sys.executable, HERE / "featured.py", tape], check=True)
    flags = [f"--feature={name}" for name in names]
    run = measure("-m", "rnpv", "run", tape, "--out", folder / "out", *flags)
    met = run.seconds < 180 and run.gigabytes < 3
    yield "`rnpv run`, 1m loans with five features", str(run), "", "", "180 s, 3 GB", met


def variety(folder: Path) -> Iterator[Row]:
    """The whole job on one book, cut into more segments and into more terms."""

    def job(segments: int, terms: int) -> Run:
        tape = folder / "loans.csv"
        measure(HERE / "variety.py", tape, segments, terms)
        return measure("-m", "rnpv", "run", tape, "--out", folder / "out")

    for work, beside, many, few, limit in (
        ("200 segments", "7 segments", job(200, 1), job(7, 1), 3),
        ("90 terms", "4 terms", job(3, 90), job(3, 4), 2),
    ):
        yield _against(f"`rnpv run`, 40,000 loans in {work}", many, beside, few, limit)


def release(folder: Path) -> Iterator[Row]:
    """Lending Club, beside the first release's code from this repository's history."""
    if not (real := os.environ.get("RNPV_REAL_DATA")):
        print("RNPV_REAL_DATA is not set, so Lending Club is left out.", file=sys.stderr)
        return
    archive = folder / "release.zip"
    subprocess.run(
        ["git", "archive", "-o", archive, f"{RELEASE}:pipeline"], cwd=HERE.parent, check=True
    )
    shutil.unpack_archive(archive, folder / "code")
    earlier = f"import sys; sys.path.insert(0, {str(folder / 'code')!r}); import rnpv.__main__"
    run = ("run", Path(real) / "lending-club-2007-2011.csv.gz", "--segment", "grade")
    for work, flags, seconds in (
        ("`rnpv run`, Lending Club", (), 20),
        ("The same at 2011-12", ("--as-of", "2011-12"), 20),
        ("Lending Club with `--backtest`", ("--backtest",), 60),
    ):
        ours, theirs = (
            measure(*start, *run, *flags, "--out", folder / "out", repeats=3)
            for start in (("-m", "rnpv"), ("-c", earlier))
        )
        *cells, target, met = _against(work, ours, "Release 0.1.0", theirs, 1.5)
        yield *cells, f"{target}, {seconds} s", met and ours.seconds < seconds


def _against(work: str, ours: Run, beside: str, theirs: Run, limit: float) -> Row:
    ratio = ours.seconds / theirs.seconds
    return (
        work,
        str(ours),
        f"{beside}: {theirs}",
        f"{ratio:.1f}× the time",
        f"{limit}×",
        ratio <= limit,
    )


def main() -> None:
    """Run the parts that are named, or all."""
    every_panel = (panels, panels_with_balances, monthly_panels, shuffled_panels)
    whole_jobs = (commands, variety, release, features)
    parts = {part.__name__: part for part in (valuation, hazards, *every_panel, *whole_jobs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    chosen = parser.parse_args().only or parts
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | rnpv | Beside | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    for name in chosen:
        with tempfile.TemporaryDirectory() as folder:
            for *cells, met in parts[name](Path(folder)):
                print(
                    "|",
                    " | ".join([*cells, {True: "yes", False: "no", None: ""}[met]]),
                    "|",
                    flush=True,
                )


if __name__ == "__main__":
    main()
