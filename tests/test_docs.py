"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

import rnpv as package
from builders import ROOT, rnpv


@pytest.mark.slow
def test_the_python_page_runs_and_names_the_whole_interface(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "python.md").read_text()
    monkeypatch.chdir(tmp_path)
    assert rnpv("simulate", "loans.csv", "--loans", 2000, "--months", 60).exit_code == 0
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
    assert (tmp_path / "archive" / "index.html").exists()
    assert [name for name in package.__all__ if name not in page] == []


def test_links_between_pages():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
