"""The manual's examples run, and its links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import pytest

import rnpv as package
from builders import ROOT, rnpv
from dvc_projects import edit
from rnpv.synthetic.book import Recipe, simulate


@pytest.mark.slow
def test_the_python_page_runs_and_names_the_whole_interface(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "python.md").read_text()
    monkeypatch.chdir(tmp_path)
    assert rnpv("simulate", "loans.csv", "--loans", 2000, "--months", 60).exit_code == 0
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
    assert (tmp_path / "archive" / "index.html").exists()
    assert [name for name in package.__all__ if name not in page] == []


@pytest.mark.slow
def test_the_tutorial_runs_and_its_one_edit_reads_the_export_rightly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(sh|yaml)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    for kind, text in blocks:
        if kind == "yaml" and "valuation" in text:
            Path("params.yaml").write_text(text)
        elif kind == "yaml":
            edit(Path("mapping.yaml"), "  default: []\n", text)
        for line in text.splitlines() if kind == "sh" else ():
            command, _, target = line.partition(" > ")
            result = rnpv(*shlex.split(command)[1:])
            assert result.exit_code == (2 if target else 0), result.output
            if target:
                Path(target).write_text(result.stdout)
    tape = simulate(Recipe(4000, 84)).tape("2025-11")
    plain, mapped = package.check(tape), json.loads(Path("out/metrics.json").read_text())
    for key in ("outcomes", "loan_months", "amount", "as_of"):
        assert mapped[key] == plain[key]
    assert "walk" in json.loads(Path("archive/2025-12/metrics.json").read_text())


def test_links_between_pages():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
