import importlib
import os
import pkgutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from builders import HOSTILE, ROOT, fit, history_of, rnpv
from rnpv.synthetic.book import Recipe, simulate

os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")  # the tests themselves fill the cores
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],  # it would fail on a busy machine
)
settings.load_profile("seeded")
LONGEST = ("test_dvc.py", "test_archive.py", "test_files.py", "test_spark.py", "test_truth.py")
"""These files go first, so that no worker is left with one of them at the end."""


def pytest_collection_modifyitems(config, items):
    """A test is slow if it needs a whole run, or real data."""
    if not config.getoption("--random-order"):
        items.sort(key=lambda item: item.path.name not in LONGEST)
    for item in items:
        if {"example_run", "awkward_run", "real_data"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("slow") and config.getoption("cov_source"):
            item.add_marker(pytest.mark.no_cover)  # tracing them would take minutes


def pytest_runtest_setup(item):
    """Hypothesis draws on the constants of all loaded code, which must not depend on the order."""
    if item.get_closest_marker("hypothesis"):
        for module in pkgutil.walk_packages([str(ROOT / "pipeline" / "rnpv")], "rnpv."):
            if module.name != "rnpv.__main__":
                importlib.import_module(module.name)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real loan files, which their terms keep out of this repository."""
    folder = os.environ.get("RNPV_REAL_DATA")
    if not folder:
        pytest.skip("RNPV_REAL_DATA does not name a folder of real loan files")
    return Path(folder)


@pytest.fixture(scope="module")
def blank_charts():
    """For tests that publish many reports and look at none. Charts take two fifths of a run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rnpv.report.publish.to_svg", lambda *_: "")
        yield


@pytest.fixture(scope="session")
def book():
    """A small synthetic book. Tests must not change it."""
    return simulate(Recipe(loans=8000, months=120, seed=3))


@pytest.fixture(scope="session")
def fitted(book, tmp_path_factory):
    return fit(history_of(book.tape(), tmp_path_factory.mktemp("fitted")))


def _run(tmp_path_factory, *arguments):
    out = tmp_path_factory.mktemp("run")
    result = rnpv("run", *arguments, "--out", out)
    assert result.exit_code == 0, result.output
    return out


@pytest.fixture(scope="session")
def example_run(tmp_path_factory):
    return _run(tmp_path_factory, ROOT / "data" / "raw", "--backtest")


@pytest.fixture(scope="session")
def awkward_run(tmp_path_factory):
    """A book without regimes, whose segments have names that could pass for code."""
    folder, tape = (
        tmp_path_factory.mktemp("awkward"),
        simulate(Recipe(3000, 80, regimes=False)).tape(),
    )
    tape["segment"] = tape["segment"].cat.rename_categories(HOSTILE)
    tape.to_csv(folder / "tape.csv", index=False)
    (folder / "params.yaml").write_text("report: {title: <b>Book, currency: EUR}")
    return _run(tmp_path_factory, folder / "tape.csv", "--params", folder / "params.yaml")


@pytest.fixture(scope="session")
def lending_club_run(real_data, tmp_path_factory):
    return _run(tmp_path_factory, real_data / "lending-club-2007-2011.csv.gz", "--segment", "grade")
