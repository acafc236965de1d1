"""The DVC pipeline, in a copy of the repository and in projects from `rnpv init`."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from builders import ROOT, rnpv
from dvc_projects import call, commit, edit, ingested, repro
from rnpv import Params, load_params, stages

STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]
# These choose a stage and pass messages along; they compute no figure.
PLUMBING = ("__init__.py", "cli", "api.py", "scaffold")
MAPPING = """
format: 1
name: Own export
columns:
  {loan_id: loan_id, origination_date: origination_date, amount: amount, term: term,
   instalment: instalment, status: status, event_date: event_date, recovery: recovery}
statuses:
  {active: [active], late: [late], default: [default], matured: [matured], prepaid: [prepaid]}
"""


def simulate(path, loans, *more):
    assert rnpv("simulate", path, "--loans", loans, "--months", 48, *more).exit_code == 0


@pytest.fixture
def project(tmp_path):
    """From `rnpv init`, on 900 loans."""
    folder = tmp_path / "project"
    simulate(folder / "data/raw/mine.csv", 900)
    assert rnpv("init", folder).exit_code == 0
    return folder


def test_dvc_yaml_and_init_state_the_pipeline_of_stages_py(project):
    assert list(STAGES) == list(stages.STAGES)
    assert rnpv("init", project).exit_code == 2
    assert load_params(project / "params.yaml") == Params()
    written = yaml.safe_load((project / "dvc.yaml").read_text())["stages"]
    for name, stage in STAGES.items():
        deps = [dep for dep in stage["deps"] if "${code}" not in dep]
        assert written.pop(name) == stage | {"deps": [*deps, "rnpv-version.txt"]}
    assert not written


@pytest.mark.slow
def test_repro_matches_run_and_reruns_only_what_changed(tmp_path):
    copy = tmp_path / "copy"
    for name in ("pipeline", ".dvc"):
        skipped = shutil.ignore_patterns("cache", "tmp", "config.local", "__pycache__")
        shutil.copytree(ROOT / name, copy / name, ignore=skipped)
    for name in ("dvc.yaml", "params.yaml", ".gitignore", ".dvcignore"):
        shutil.copy(ROOT / name, copy)
    series = copy / "data/example-economy"
    simulate(copy / "data/raw/synthetic-loans.csv", 1500, "--economy", series)
    commit(copy)

    assert repro(copy) == set(STAGES)
    arguments = ("--params", copy / "params.yaml", "--out", tmp_path / "out", "--backtest")
    assert rnpv("run", copy / "data/raw", *arguments).exit_code == 0
    for name in ("metrics.json", "model.json", "regimes.csv", "report.html", "tables.xlsx"):
        assert (copy / "reports" / name).read_bytes() == (tmp_path / "out" / name).read_bytes(), (
            name
        )
    assert set(call(copy, "git", "status", "--porcelain").split()) == {"??", "dvc.lock"}
    assert not repro(copy)

    edit(copy / "params.yaml", "discount_rate: 0.06", "discount_rate: 0.09")
    assert repro(copy) == {"outside", "value", "report"}

    edit(series / "synthetic-downturn.csv", "2026 Q1,", "2026 Q1,1")
    assert repro(copy, "model") == {"outside", "model"}
    edit(series / "synthetic-unemployment.csv", "2025-06,", "2025-06,1")
    assert repro(copy, "regimes") == {"outside", "regimes"}


@pytest.mark.slow
@pytest.mark.parametrize("place", ["mapping.yaml", "../mapping.yaml", "{outside}/mapping.yaml"])
def test_a_changed_mapping_is_noticed_wherever_it_lies(project, tmp_path, place):
    place = place.format(outside=tmp_path)
    (project / place).write_text(MAPPING)
    edit(project / "params.yaml", "layout: null", f"layout: {place}")
    assert "Warning" not in call(project, "dvc", "repro", "ingest")
    assert ingested(project)["outcomes"]["sold"] == 0
    assert "up to date" in call(project, "dvc", "status", "ingest")

    edit(project / place, "prepaid: [prepaid]", "sold: [prepaid]")
    assert "up to date" not in call(project, "dvc", "status", "ingest")
    assert "ingest" in repro(project, "ingest")
    assert ingested(project)["outcomes"]["sold"] > 0


@pytest.mark.slow
def test_a_mapping_can_be_taken_out_of_the_settings(project):
    (project / "mapping.yaml").write_text(MAPPING.replace("prepaid: [", "sold: ["))
    edit(project / "params.yaml", "layout: null", "layout: mapping.yaml")
    repro(project, "ingest")
    edit(project / "params.yaml", "layout: mapping.yaml", "")
    assert repro(project, "ingest") == {"outside", "sources", "ingest"}
    assert ingested(project)["outcomes"]["sold"] == 0
    assert (project / "mapping.yaml").exists()


def experiment(project, name, *arguments, metrics="data/stages/ingest.json"):
    """The metrics of an experiment that is run in a copy of the project."""
    call(project, "dvc", "exp", "run", "--temp", "--name", name, *arguments)
    reference = call(project, "git", "for-each-ref", "--format=%(refname)", f"refs/exps/*/*/{name}")
    return json.loads(call(project, "git", "show", f"{reference.strip()}:{metrics}"))


def assert_git_holds_no_loans(project):
    objects = call(project, "git", "rev-list", "--all", "--objects")
    assert "ingest.json" in objects
    assert not [word for word in (".csv", ".parquet", "data/raw", "sources") if word in objects]


@pytest.mark.slow
def test_an_experiment_runs_straight_after_the_first_commit(project):
    commit(project)
    setting = "valuation.discount_rate=0.08"
    metrics = experiment(project, "dearer", "-S", setting, metrics="reports/metrics.json")
    assert (metrics["loans"]["read"], metrics["discount_rate"]) == (900, 0.08)

    loans = (project / "data/raw/mine.csv").read_bytes()
    call(project, "dvc", "exp", "apply", "dearer")
    assert (project / "reports/report.html").exists()
    assert (project / "data/raw/mine.csv").read_bytes() == loans
    assert_git_holds_no_loans(project)


@pytest.mark.slow
def test_an_experiment_uses_the_loans_and_mapping_as_they_now_are(project):
    raw = project / "data/raw"
    repro(project, "ingest")
    commit(project)
    simulate(raw / "mine.csv", 700)
    assert experiment(project, "changed", "ingest")["loans"]["read"] == 700

    (raw / "mine.csv").unlink()
    simulate(raw / "2025" / "other.csv", 500)
    (project.parent / "mapping.yaml").write_text(MAPPING.replace("prepaid: [", "sold: ["))
    replaced = experiment(project, "replaced", "ingest", "-S", "data.layout=../mapping.yaml")
    assert (replaced["loans"]["read"], replaced["outcomes"]["prepaid"]) == (500, 0)

    assert_git_holds_no_loans(project)


@pytest.mark.slow
def test_each_stage_lists_the_code_that_it_runs(project, monkeypatch):
    package = ROOT / "pipeline" / "rnpv"
    monkeypatch.chdir(project)
    for name, stage in STAGES.items():
        listed = [Path(d.replace("${code}", str(package))) for d in stage["deps"] if "${code}" in d]
        assert all(path.exists() for path in listed), name
        listed += [package / part for part in PLUMBING]
        ran = set()

        def note(frame, event, _, ran=ran):
            if event == "call" and frame.f_code.co_flags & 1:  # a function, not an import
                ran.add(frame.f_code.co_filename)

        sys.setprofile(note)
        try:
            result = rnpv("stage", name)
        finally:
            sys.setprofile(None)
        assert result.exit_code == 0, result.output
        ours = {Path(file) for file in ran if Path(file).is_relative_to(package)}
        assert ours, "the profile saw none of the package"
        assert not {file for file in ours if not any(map(file.is_relative_to, listed))}, name
