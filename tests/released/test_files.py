"""A sample of every stored format still opens whole. They are synthetic, and never change."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

import rnpv
from builders import rnpv as run
from builders import value_history
from dvc_projects import call, commit, edit, ingested, repro
from rnpv.basics.months import parse_month
from rnpv.histories.store import load_reading
from rnpv.reading.layouts.layout import load_layout

HERE = Path(__file__).parent


def assert_holds(current, stored, place=""):
    """Every stored value is there, though later releases may add more."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(current[key], value, f"{place}.{key}")
    elif isinstance(stored, list):
        for index, (one, other) in enumerate(zip(current, stored, strict=True)):
            assert_holds(one, other, f"{place}[{index}]")
    else:
        assert current in (stored, [stored]), place


def test_model_format_1():
    path = HERE / "archive-1" / "2025-11" / "model.json"
    assert_holds(rnpv.load_model(path).model_dump(mode="json"), json.loads(path.read_text()))


def test_model_and_history_format_2():
    """With a number and a category as features, and a start of observation."""
    path = HERE / "format-2" / "model.json"
    model = rnpv.load_model(path)
    assert_holds(model.model_dump(mode="json"), json.loads(path.read_text()))
    history = load_reading(HERE / "format-2" / "history").history
    assert (history.feature_columns, history.observed_from) == (("score", "purpose"), 2023 * 12)
    book = value_history(model, history, rnpv.Params(valuation={"paths": 1000}, scenarios=[]))
    stored = json.loads((HERE / "format-2" / "value.json").read_text())
    assert {"mean": book.mean, "sd": book.sd} == pytest.approx(stored, rel=1e-6)


def test_model_and_history_format_3():
    """With dated recoveries, overpayments, a balloon, a reset and a schedule of its own."""
    path = HERE / "format-3" / "model.json"
    model = rnpv.load_model(path)
    assert_holds(model.model_dump(mode="json"), json.loads(path.read_text()))
    history = load_reading(HERE / "format-3" / "history").history
    assert len(history.receipts) and len(history.own_schedules)
    book = value_history(model, history, rnpv.Params(valuation={"paths": 1000}, scenarios=[]))
    stored = json.loads((HERE / "format-3" / "value.json").read_text())
    found = {"mean": book.mean, "sd": book.sd, "defaulted": book.defaulted["present_value"]}
    assert found == pytest.approx(stored, rel=1e-6)


@pytest.mark.slow
def test_model_format_4():
    """With every kind of driver and a scenario. Its history has LTVs and floating loans."""
    folder = HERE / "format-4"
    model = rnpv.load_model(folder / "model.json")
    assert_holds(model.model_dump(mode="json"), json.loads((folder / "model.json").read_text()))
    params = rnpv.Params(
        valuation={"paths": 1000, "curve": str(folder / "curve.csv")}, scenarios=[]
    )
    book = value_history(model, load_reading(folder / "history").history, params)
    found = {"mean": book.mean, "sd": book.sd, "slump": book.stress.scenarios["mean"][1]}
    assert found == pytest.approx(json.loads((folder / "value.json").read_text()), rel=1e-6)


def test_model_format_5():
    """With the past's states and levels, and a weighted scenario of shocks."""
    path = HERE / "format-5" / "model.json"
    model = rnpv.load_model(path)
    assert_holds(model.model_dump(mode="json"), json.loads(path.read_text()))
    book = rnpv.project(HERE / "2025-12.csv", model)
    allowance = rnpv.allowance(HERE / "2025-12.csv", model, {"allowance": {"basis": "ifrs9"}})
    found = {"mean": book.mean, "sd": book.sd, "allowance": allowance.total}
    found["pd_as_originated"] = allowance.per_loan["pd_as_originated"].mean()
    assert found == pytest.approx(json.loads(path.with_name("value.json").read_text()), rel=1e-6)


@pytest.mark.slow
def test_an_archive_of_release_0_4_0_takes_another_month(tmp_path):
    """Its value stands. A change in its allowance is shown as one of method."""
    archive = shutil.copytree(HERE / "archive-4", tmp_path / "archive")
    published = json.loads((archive / "2025-11/metrics.json").read_text())
    params = rnpv.Params(allowance={"basis": "ifrs9"})
    metrics = rnpv.recalibrate(HERE / "2025-12.csv", archive, params).metrics
    assert metrics["walk"]["opening"] == published["book"]["present_value"]
    assert metrics["walk"]["steps"]["method"] == 0
    opening = metrics["allowance_roll_forward"]["opening"]["total"]
    assert opening == pytest.approx(published["allowance"]["total"])


def test_history_format_5():
    """With days past due, months in arrears, a write-off, a label, and one that was not found."""
    history = load_reading(HERE / "format-5" / "history").history
    loans = history.loans.set_index("loan_id")
    assert history.label_columns == ("branch",)
    assert "days_past_due" in history.file_columns
    assert loans["label:branch"].dropna().to_dict() == {"cured": "007", "late": "12"}
    assert loans.loc["late", "days_past_due"] == 50
    assert loans.loc["cured", "last_in_arrears"] == parse_month("2020-07")
    assert loans["written_off"].dropna().to_dict() == {"lost": parse_month("2020-06")}


def test_params_format_1():
    path = HERE / "params-1.yaml"
    assert_holds(rnpv.load_params(path).model_dump(mode="json"), yaml.safe_load(path.read_text()))


def test_mapping_format_1():
    result = run("check", HERE / "mapping-1.csv", "--layout", HERE / "mapping-1.yaml", "--json")
    assert_holds(json.loads(result.stdout), json.loads((HERE / "0.1.0/mapped.json").read_text()))
    assert load_layout(HERE / "mapping-1.yaml").bands["score"].edges == (620, 700)


@pytest.fixture
def project(request, tmp_path):
    """As a release's `rnpv init` wrote it. DVC and git would act on the samples' true names."""
    folder = tmp_path / "project"
    release = getattr(request, "param", "project-1")
    for sample, name in {
        f"{release}/dvc.yaml.sample": "dvc.yaml",
        f"{release}/params.yaml": "params.yaml",
        f"{release}/rnpv-version.txt": "rnpv-version.txt",
        "project-1/gitignore.sample": ".gitignore",
        "project-1/config.sample": ".dvc/config",
        "project-1/dvc-gitignore.sample": ".dvc/.gitignore",
        "2025-12.csv": "data/raw/loans.csv",
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(HERE / sample, folder / name)
    commit(folder)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("project", ["project-1", "project-4"], indirect=True)
def test_a_dvc_project_still_runs(project):
    assert repro(project) == set(yaml.safe_load((project / "dvc.yaml").read_text())["stages"])
    assert json.loads((project / "reports/metrics.json").read_text())["loans"]["read"] == 400
    assert not repro(project)
    assert "rnpv --version > rnpv-version.txt" in call(project, "rnpv", "stage", "recovery")


@pytest.mark.slow
def test_a_dvc_project_is_told_how_to_make_it_notice_its_mapping(project, tmp_path):
    shutil.copy(HERE / "mapping-1.csv", project / "data/raw/loans.csv")
    shutil.copy(HERE / "mapping-1.yaml", project / "mapping.yaml")
    edit(project / "params.yaml", "layout: null", "layout: mapping.yaml")
    assert "DVC will not notice" in call(project, "dvc", "repro", "ingest")

    assert run("init", tmp_path / "new").exit_code == 0
    shutil.copy(tmp_path / "new/dvc.yaml", project)
    assert "DVC will not notice" not in call(project, "dvc", "repro", "ingest")
    edit(project / "mapping.yaml", "prepaid: [Settled]", "sold: [Settled]")
    repro(project, "ingest")
    assert ingested(project)["outcomes"]["sold"] == 1
