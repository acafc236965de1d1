"""Every name, flag, field and file of a release is still there. Later releases may only add.

The lists were recorded from the release itself by tests/interface.py, and never change.
"""

import json
from pathlib import Path

import pytest

import interface


def recorded(name):
    """One list, from the first release and from the latest. Each holds those between them."""
    paths = sorted(Path(__file__).parent.glob(f"0.*/{name}.json"))
    assert [path.parent.name for path in paths] == ["0.1.0", "0.4.0"]
    return [json.loads(path.read_text()) for path in paths]


def missing(releases, current):
    return [item for released in releases for item in lost_since(released, current)]


def lost_since(released, current):
    """What each list has lost. A field that was null or empty may since have gained fields."""
    lost = [name for name in released if name not in current]
    for name in released.keys() & current.keys():
        for item in released[name]:
            if not any(
                now == item or now.startswith((f"{item}.", f"{item}[")) for now in current[name]
            ):
                lost.append(f"{name}: {item}")
    return lost


def accepts_the_same_calls(released, current):
    """Positions, names and defaults stand, and any new parameter is optional."""
    if released is None or current is None:
        return released == current
    positional = [parameter for parameter in released if not parameter.startswith("*")]
    before, now = ({p.removeprefix("*") for p in listed} for listed in (released, current))
    in_order = current[: len(positional)] == positional
    return in_order and before <= now and all("=" in parameter for parameter in now - before)


@pytest.fixture(scope="module")
def outcome(tmp_path_factory, blank_charts):
    return interface.next_month(tmp_path_factory.mktemp("released"))


def test_commands_and_flags():
    assert missing(recorded("commands"), interface.commands()) == []


@pytest.mark.slow
def test_python_names_parameters_and_attributes(outcome):
    current = interface.python_names(outcome)
    broken = [
        f"{owner}.{name}"
        for release in recorded("python")
        for owner, members in release.items()
        for name, released in members.items()
        if name not in current[owner] or not accepts_the_same_calls(released, current[owner][name])
    ]
    assert broken == []


@pytest.mark.slow
def test_json_fields_csv_columns_and_files(outcome, tmp_path):
    assert missing(recorded("outputs"), interface.outputs(tmp_path, outcome.folder)) == []


@pytest.mark.slow
def test_stored_models_give_the_same_means_and_standard_deviations():
    current = interface.values()
    for release in recorded("values"):
        for name, moments in release.items():
            assert current[name] == pytest.approx(moments, rel=1e-6), name


@pytest.mark.slow
def test_a_stored_archive_takes_another_month(outcome):
    """The sample keeps only the files that a later month reads."""
    walk = outcome.metrics["walk"]
    assert walk["previous"] == "2025-11"
    # The new method's effect is shown as that, and neither as a change of parameters nor an alarm.
    assert abs(walk["steps"]["parameters"]) < abs(walk["steps"]["method"]) < 0.03 * walk["opening"]
    assert outcome.breaches == []
    assert "refitted by today" in (outcome.folder / "report.html").read_text("utf-8")
    assert 'href="2025-11/report.html"' in (outcome.folder.parent / "index.html").read_text()
