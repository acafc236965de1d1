"""A sample of every stored format still opens whole. They are synthetic, and never change."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

import rnpv
from rnpv.reading.layouts.layout import load_layout

HERE = Path(__file__).parent


def assert_holds(found, stored, place=""):
    """Every stored value is there, though later releases may add more."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(found[key], value, f"{place}.{key}")
    elif isinstance(stored, list):
        for index, (one, other) in enumerate(zip(found, stored, strict=True)):
            assert_holds(one, other, f"{place}[{index}]")
    else:
        assert found in (stored, [stored]), place


def test_model_format_1():
    path = HERE / "archive-1" / "2025-11" / "model.json"
    assert_holds(rnpv.load_model(path).model_dump(mode="json"), json.loads(path.read_text()))


def test_params_format_1():
    path = HERE / "params-1.yaml"
    assert_holds(rnpv.load_params(path).model_dump(mode="json"), yaml.safe_load(path.read_text()))


def test_mapping_format_1():
    layout = load_layout(HERE / "mapping-1.yaml")
    assert (layout.default_lag_months, layout.status_of("Written off")) == (4, "default")
    assert layout.columns["event_date"].first_of == ("Written off", "Settled")
    assert layout.bands["score"].edges == (620, 700)


def test_archive_format_1(tmp_path):
    """The sample keeps only the files that a later month reads."""
    archive = shutil.copytree(HERE / "archive-1", tmp_path / "archive")
    walk = rnpv.recalibrate(HERE / "2025-12.csv", archive).metrics["walk"]
    assert walk["previous"] == "2025-11"
    assert walk["steps"]["method"] == pytest.approx(0, abs=1e-6 * walk["opening"])
    assert 'href="2025-11/report.html"' in (archive / "index.html").read_text()
