"""Stored figures keep the digits that mean something, and drop the processor's."""

import json
import math
import os
import platform
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy._core._multiarray_umath import __cpu_dispatch__

from builders import rnpv
from rnpv.model.segments import Recovery
from rnpv.runtime.records import rounded, rounded_table

OLD_PROCESSOR = {
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__),
}


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (0.1 + 0.2, "0.3"),
        (-1234.56789012, "-1234.5679"),
        (12_345_678_901.234, "12345678901.23"),
        (0.000123456789, "0.00012345679"),
        (-3e-17, "0.0"),
        (0.0, "0.0"),
        (math.inf, "inf"),
        (math.nan, "nan"),
    ],
)
def test_eight_digits_but_always_cents_and_never_dust(value, expected):
    table = rounded_table(pd.DataFrame({"x": [value]}))
    assert {repr(x) for x in (rounded(value), *rounded([value]), *table["x"].tolist())} == {
        expected
    }


def test_only_floats_change():
    data = {"loans": 123_456_789_012, "rows": [{"name": "0.123456789", "a": None, "b": 1 / 3}]}
    assert rounded(data) == data | {"rows": [{"name": "0.123456789", "a": None, "b": 0.33333333}]}


@given(st.floats(1e-3, 1e15))
def test_the_error_is_bounded_and_a_second_rounding_changes_nothing(value):
    assert rounded(value) == pytest.approx(value, rel=5.1e-8, abs=0)
    assert rounded(rounded(value)) == rounded(value)


def test_an_all_or_nothing_recovery_stays_possible():
    for mean in np.random.default_rng(1).uniform(size=50).tolist():
        stored = Recovery(**rounded({"mean": mean, "sd": math.sqrt(mean * (1 - mean))}))
        assert stored.sd[0] ** 2 == pytest.approx(mean * (1 - mean), abs=1e-8)


def figures(path):
    numbers = []
    json.loads(path.read_text(), parse_float=lambda text: numbers.append(float(text)))
    return np.array(numbers)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the older processor is an x86 one")
def test_another_processor_gives_the_same_figures(tmp_path):
    """Unrounded, most metrics differ. One on the edge of a digit may still fall either way."""
    assert rnpv("simulate", tmp_path / "loans.csv", "--loans", 4000, "--months", 96).exit_code == 0
    for out, settings in (("new", {}), ("old", OLD_PROCESSOR)):
        command = [sys.executable, "-m", "rnpv", "run", "loans.csv", "--out", out]
        subprocess.run(command, cwd=tmp_path, env=os.environ | settings, check=True)
    new, old = tmp_path / "new", tmp_path / "old"
    history = "stages/ingest/loans.parquet"
    assert (new / history).read_bytes() == (old / history).read_bytes()
    for name in (
        "metrics.json",
        "model.json",
        "stages/regimes/regimes.json",
        "stages/value/book.json",
    ):
        here, there = figures(new / name), figures(old / name)
        assert np.mean(here != there) < 0.05, name
        np.testing.assert_allclose(here, there, rtol=1e-6, atol=1e-7, err_msg=name)
