"""Which scenarios keep the dating that they had last month."""

import pytest

from rnpv import Params
from rnpv.monitoring.manifest import InputFiles, unchanged_scenarios, write_manifest
from worked import TODAY, economy, flat_model

KEPT_DATES = {"history": True, "forecast": False, "told": True}


def settings(folder, **told):
    scenarios = [
        {"name": "history", "file": folder / "history.csv"},
        {"name": "forecast", "file": folder / "forecast.csv"},
        {"name": "told", "file": folder / "forecast.csv", **told},
    ]
    return Params(economy={"scenarios": scenarios})


@pytest.fixture
def published(tmp_path):
    """A month with three scenarios, the last of which the user had told to keep its dates."""
    for name in ("history", "forecast", "loans"):
        (tmp_path / f"{name}.csv").write_text(name)
    params = settings(tmp_path, keep_dates=True)
    scenarios = [{"name": name, "keeps_dates": kept} for name, kept in KEPT_DATES.items()]
    folder = tmp_path / TODAY
    folder.mkdir()
    (folder / "model.json").write_text(flat_model(economy=economy(scenarios)).to_json())
    inputs = InputFiles.of([tmp_path / "loans.csv"], params)
    write_manifest(folder, TODAY, None, inputs.hashes, params, backtest=False)
    return folder


def remembered(published, params):
    found = unchanged_scenarios(published, params)
    return [found.get((each.file, each.name)) for each in params.economy.scenarios[:2]]


def test_one_scenario_that_was_told_leaves_the_others_their_dating(published, tmp_path):
    assert remembered(published, settings(tmp_path, keep_dates=True)) == [True, False]


def test_only_a_changed_file_is_dated_anew(published, tmp_path):
    (tmp_path / "forecast.csv").write_text("another")
    assert remembered(published, settings(tmp_path, keep_dates=True)) == [True, None]


def test_a_scenario_that_is_no_longer_told_is_dated_anew(published, tmp_path):
    found = unchanged_scenarios(published, settings(tmp_path))
    assert (str(tmp_path / "forecast.csv"), "told") not in found
