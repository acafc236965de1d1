"""`run` and `recalibrate` with a model that is already fitted, and settings that do not apply."""

import json

import pytest

import rnpv
from builders import ROOT
from builders import rnpv as run
from rnpv.synthetic.book import Recipe, simulate
from rnpv.unapplied import PARTS, unapplied
from worked import economy, flat_model, loan, panel, tape

BOOK = simulate(Recipe(loans=1500, months=60, seed=2))
JUDGED = "adjustments: [{default: 1.5, until: 2026-06, reason: A <b>plant</b> has closed}]\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three months' tapes, and a model that was fitted on the first."""
    folder = tmp_path_factory.mktemp("given")
    for month in ("2025-10", "2025-11", "2025-12"):
        BOOK.tape(month).to_csv(folder / f"{month}.csv", index=False)
    (folder / "model.json").write_text(rnpv.fit(folder / "2025-10.csv").model.to_json())
    return folder


def metrics_in(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.mark.slow
def test_a_run_values_the_book_as_the_other_commands_do_and_fits_nothing(folder, tmp_path):
    (tmp_path / "params.yaml").write_text(JUDGED + "recovery: {assumption: {mean: 0.1}}")
    given = ("--model", folder / "model.json", "--params", tmp_path / "params.yaml")
    loans = folder / "2025-12.csv"
    result = run("run", loans, *given, "--out", tmp_path / "out", "--basis=ifrs9", "--backtest")
    assert result.exit_code == 0, result.output
    metrics = metrics_in(tmp_path / "out")
    book = json.loads(run("book", loans, *given, "--json").stdout)
    allowance = json.loads(run("allowance", loans, *given, "--basis=ifrs9", "--json").stdout)
    assert metrics["book"]["present_value"] == pytest.approx(book["present_value"])
    assert metrics["allowance"]["total"] == pytest.approx(allowance["total"])
    assert allowance["total"] > allowance["unadjusted"]
    assert rnpv.load_model(tmp_path / "out/model.json") == rnpv.load_model(folder / "model.json")
    for words in (
        'already fitted: "recovery.assumption"',
        "Not applied: the backtest",
        "as of 2025-10",
    ):
        assert any(words in warning for warning in metrics["warnings"]), words
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "nothing was fitted in this run" in page
    assert "With and without the adjustments" in page
    assert "&lt;b&gt;plant" in page


@pytest.mark.slow
def test_a_model_that_was_written_by_hand_gives_a_report(tmp_path):
    model = ROOT / "data/paper-model.json"
    metrics = rnpv.run(BOOK.tape(), tmp_path, model=model)
    book = rnpv.value_book(BOOK.tape(), rnpv.load_model(model))
    assert metrics["book"]["present_value"] == pytest.approx(book.present_value)
    assert metrics["verdict"] != "fit for use"


@pytest.mark.slow
def test_a_yearly_fit_is_valued_monthly_and_an_adjustment_gets_its_step(folder, tmp_path):
    archive = tmp_path / "archive"
    (tmp_path / "params.yaml").write_text(JUDGED)

    def job(month, *more):
        arguments = (folder / f"{month}.csv", "--archive", archive, "--basis=ifrs9", *more)
        return run("recalibrate", *arguments)

    assert job("2025-10").exit_code == 0
    given = ("--model", archive / "2025-10/model.json")
    assert job("2025-11", *given).exit_code in (0, 3)
    assert metrics_in(archive / "2025-11")["walk"]["steps"]["parameters"] == 0
    assert job("2025-12", *given, "--params", tmp_path / "params.yaml").exit_code in (0, 3)
    metrics = metrics_in(archive / "2025-12")
    worth = metrics["book"]["present_value"] - metrics["book"]["unadjusted"]["present_value"]
    assert metrics["walk"]["steps"]["adjustments"] == pytest.approx(worth, abs=0.2)
    rolled = {cause: row["total"] for cause, row in metrics["allowance_roll_forward"].items()}
    assert rolled["refit"] == 0
    assert rolled["adjustments"] > 0
    change = rolled["closing"] - rolled["opening"] - rolled["written_off"] - rolled["recovered"]
    assert metrics["provision_expense"] == pytest.approx(change, abs=0.1)

    refused = job(
        "2025-12", "--model", ROOT / "data/paper-model.json", "--params", tmp_path / "params.yaml"
    )
    assert refused.exit_code == 2
    assert "--replace" in refused.output


def test_book_names_a_stated_pd_and_recovery():
    stated = {"default": {"assumption": 0.2}, "recovery": {"assumption": {"mean": 0.1}}}
    warnings = rnpv.value_book(tape(loan("a")), flat_model(), rnpv.Params(**stated)).warnings
    (named,) = (warning for warning in warnings if "Not applied" in warning)
    assert '"default.assumption" and "recovery.assumption"' in named
    assert '"adjustments"' in named


@pytest.mark.parametrize(
    ("settings", "parts", "named"),
    [
        ({"allowance": {"basis": "cecl"}}, ["book"], "allowance.basis"),
        ({"allowance": {"basis": "cecl"}}, ["allowance"], None),
        ({"valuation": {"discount_rate": 0.1}}, ["allowance"], "valuation.discount_rate"),
        (
            {"valuation": {"discount_rate": 0.1, "curve": "c.csv"}},
            ["book"],
            "valuation.discount_rate",
        ),
        ({"valuation": {"curve_kind": "par"}}, ["book"], "valuation.curve_kind"),
        ({"adjustments": [{"reason": "x"}]}, ["backtest"], "adjustments"),
        ({"limits": {"min_events": 3}}, ["fit", "book", "report"], "limits.min_events"),
        ({"backtest": {"dates": "2020-01", "every": 6}}, ["backtest"], "backtest.every"),
    ],
)
def test_a_setting_is_applied_or_named(settings, parts, named):
    expected = [f'Not applied, since this job has no use for it: "{named}".'] if named else []
    assert unapplied(rnpv.Params(**settings), parts) == expected


def test_a_setting_that_the_model_was_fitted_with_is_not_named():
    params = rnpv.Params(regimes={"states": "one"})
    assert unapplied(params, ["book"], {"regimes.states": "one"}) == []
    assert "already fitted" in unapplied(params, ["book"], {})[0]


@pytest.mark.parametrize(
    ("setting", "on_a_tape", "on_a_panel"),
    [
        ({"vanished": "repaid"}, True, False),
        ({"recovery_rows": "monthly"}, True, False),
        ({"report_months": 3}, False, True),
        ({"default_balance": "net"}, False, False),
        ({"grace_days": 5}, True, True),
    ],
)
def test_a_setting_for_another_kind_of_input_is_named(setting, on_a_tape, on_a_panel):
    for loans, is_named in ((tape(loan("a")), on_a_tape), (panel({"a": [0] * 12}), on_a_panel)):
        found = rnpv.check(loans, rnpv.Params(data=setting | {"as_of": "2025-12"}))
        assert any(f'"data.{next(iter(setting))}"' in w for w in found["warnings"]) == is_named


def test_every_setting_belongs_to_some_part_of_the_work():
    listed = tuple(name for names in PARTS.values() for name in names)
    names = [
        f"{section}.{key}" if isinstance(values, dict) else section
        for section, values in rnpv.Params().model_dump(exclude={"format", "input"}).items()
        for key in (values if isinstance(values, dict) else [None])
    ]
    assert [name for name in names if not name.startswith(listed)] == []


@pytest.mark.parametrize(
    ("settings", "is_named", "names"),
    [
        ({}, False, ["stored"]),
        ({"scenarios": []}, True, ["stored"]),
        ({"scenarios": [{"name": "Own projection", "weight": 1}]}, False, ["Own projection"]),
    ],
)
def test_stored_scenarios_give_way_to_others_and_not_to_an_empty_list(settings, is_named, names):
    model = flat_model(economy=economy([{"name": "stored", "weight": 1, "default_multiplier": 2}]))
    params = rnpv.Params(data={"as_of": "2025-12"}, **settings)
    found = rnpv.allowance(tape(loan("a")), model, params)
    assert found.by_scenario["name"].tolist() == names
    assert any('"scenarios: []"' in warning for warning in found.warnings) == is_named
