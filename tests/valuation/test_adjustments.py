"""Users' own judgement: against models written out, sums by hand, and bad input."""

import json

import numpy as np
import pytest

import rnpv
from builders import projected, value_history
from builders import rnpv as run
from rnpv.adjustments import admits, matches
from worked import flat_model, flat_segment, loan, loss, pd_of, projection, provided, tape

WHY = {"reason": "A plant has closed"}
LOANS = tape(
    loan("a", segment="cars", region="North", score=610),
    loan("b", segment="cars", region="South", score=700, origination_date="2025-06", term=30),
    loan("c", segment="homes", region="North", score=None, amount=2000),
)
BY_SEGMENT = flat_model(
    segments=[flat_segment(name=f"All {name}", segment=name) for name in ("cars", "homes")]
)


def with_scaled(model, risk, factor):
    """The same model, with one hazard of every segment and state multiplied."""
    data = model.model_dump()
    for segment in data["segments"]:
        segment[risk] = {
            s: np.multiply(factor, curve).tolist() for s, curve in segment[risk].items()
        }
    return type(model).model_validate(data)


@pytest.mark.parametrize(("risk", "factor"), [("default", 2), ("prepayment", 0.5)])
def test_a_factor_is_the_same_model_with_its_hazards_multiplied(fitted, risk, factor):
    quick = {"valuation": {"paths": 2000}, "scenarios": []}
    judged = rnpv.Params(adjustments=[{risk: factor, **WHY}], **quick)
    adjusted = value_history(fitted.model, fitted.history, judged)
    scaled = with_scaled(fitted.model, risk, factor)
    written = value_history(scaled, fitted.history, rnpv.Params(**quick))
    for name in ("present_value", "sd", "total_sd", "ecl_12_months", "ecl_lifetime", "band"):
        assert getattr(adjusted, name) == pytest.approx(getattr(written, name), rel=1e-6), name
    assert adjusted.ranges["mean"] == pytest.approx(written.ranges["mean"], rel=1e-6)
    assert adjusted.tail.to_numpy() == pytest.approx(written.tail.to_numpy(), rel=1e-5)
    if risk == "default":
        plain = value_history(fitted.model, fitted.history, rnpv.Params(**quick))
        assert adjusted.unadjusted["present_value"] == pytest.approx(plain.present_value)
        assert adjusted.unadjusted["value_at_risk"] == plain.tail["value_at_risk"].iloc[-1]
        assert (adjusted.tail["value_at_risk"] > 1.3 * plain.tail["value_at_risk"]).all()


def test_an_adjustment_to_one_segment_moves_no_other(fitted):
    judged = rnpv.Params(adjustments=[{"where": {"segment": "subprime"}, "default": 3, **WHY}])
    plain = projected(fitted.model, fitted.history).per_loan
    adjusted = projected(fitted.model, fitted.history, judged).per_loan
    theirs = plain["segment"].str.startswith("subprime")
    figures = ["present_value", "sd", "ecl_12_months", "ecl_lifetime"]
    assert adjusted[figures][~theirs].to_numpy() == pytest.approx(
        plain[figures][~theirs].to_numpy()
    )
    assert (adjusted["ecl_lifetime"] > plain["ecl_lifetime"])[theirs].all()


def losses(*adjustments, model=None):
    params = rnpv.Params(data={"as_of": "2025-12"}, adjustments=[a | WHY for a in adjustments])
    loans = rnpv.project(LOANS, model or flat_model(), params).per_loan
    return loans.sort_values("loan_id")["ecl_lifetime"].tolist()


@pytest.mark.parametrize(
    ("where", "covered"),
    [
        ({}, "abc"),
        ({"region": "North"}, "ac"),
        ({"region": ["South", "West"]}, "b"),
        ({"region": "North", "segment": "cars"}, "a"),
        ({"score": 610}, "a"),
        ({"score": {"from": 610, "to": 699}}, "a"),
        ({"score": {"to": 700}}, "ab"),
        ({"term": 30}, "b"),
        ({"amount": {"from": 1500}}, "c"),
        ({"origination_date": {"from": "2025-01"}}, "b"),
        ({"vintage": 2024}, "ac"),
        ({"loan_id": ["a", "c"]}, "ac"),
    ],
)
def test_where_chooses_the_loans(where, covered):
    expected = [loss(24, 0.03 if name in covered else 0.01) for name in "abc"]
    assert losses({"where": where, "default": 3}) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["homes", "All homes"])
def test_a_segment_goes_by_the_files_name_or_the_models(name):
    found = losses({"where": {"segment": name}, "default": 3}, model=BY_SEGMENT)
    assert found == pytest.approx([loss(24), loss(24), loss(24, 0.03)])


@pytest.mark.parametrize("end", [{"months": 5}, {"until": "2026-05"}])
def test_an_adjustment_lasts_for_its_time(end):
    early = pd_of([0.03] * 5)
    expected = 800 * early + (1 - early) * loss(19)
    assert losses({"default": 3, "recovery": 0.5, **end})[0] == pytest.approx(expected)


def test_adjustments_multiply_where_they_meet_and_are_shown_in_turn():
    both = [{"where": {"region": "North"}, "default": 2}, {"where": {"score": 610}, "default": 3}]
    assert losses(*both) == pytest.approx([loss(24, 0.06), loss(24), loss(24, 0.02)])
    settings = {"valuation": {"discount_rate": 0}, "data": {"as_of": "2025-12"}}
    params = rnpv.Params(adjustments=[each | WHY for each in both], **settings)
    table = rnpv.value_book(LOANS, flat_model(), params).adjustments
    changes = [2 * (loss(24, 0.02) - loss(24)), loss(24, 0.06) - loss(24, 0.02)]
    assert table["ecl_change"].tolist() == pytest.approx(changes)
    assert (-table["change"]).tolist() == pytest.approx(changes)
    assert table[["loans", "balance"]].to_numpy().tolist() == [[2, 2000], [1, 1000]]


def test_a_recovery_never_passes_the_exposure_and_a_hazard_never_passes_1():
    assert losses({"recovery": 4}) == pytest.approx([0, 0, 0], abs=1e-9)
    assert losses({"default": 1000}) == pytest.approx([600] * 3)


def test_the_allowance_and_loans_in_default_follow_it():
    loans = tape(loan("sound"), loan("failed", "late", event_date="2025-06"))
    found = provided(loans, adjustments=[{"default": 3, "recovery": 0.5, **WHY}])
    assert found.per_loan["stage"].tolist() == [1, 3]
    assert found.per_loan["allowance"].tolist() == pytest.approx([800 * pd_of([0.03] * 12), 800])
    assert found.unadjusted == pytest.approx(loss(12) + 600)


def test_scenarios_are_laid_on_top():
    own = projection(LOANS, adjustments=[{"default": 2, **WHY}])
    assert own.under({"default_multiplier": 3}).ecl_lifetime == pytest.approx(3 * loss(24, 0.06))


def test_a_price_follows_the_adjustments_that_cover_the_loan():
    new = rnpv.Loan.level(1000, 24, rate=0.1)
    judged = [{"where": {"segment": "homes"}, "default": 2, **WHY}]
    plain = rnpv.price(BY_SEGMENT, new, 0.05)
    doubled = rnpv.price(with_scaled(BY_SEGMENT, "default", 2), new, 0.05)
    found = [quote.mean for quote in rnpv.price(BY_SEGMENT, new, 0.05, adjustments=judged)]
    assert found == pytest.approx([quote.mean for quote in (*plain[:3], *doubled[3:])])

    by_region = [{"where": {"region": "North"}, "default": 2, **WHY}]
    with pytest.raises(rnpv.InputError, match='Give its "region"'):
        rnpv.price(BY_SEGMENT, new, 0.05, adjustments=by_region)
    for region, quotes in {"North": doubled, "South": plain}.items():
        found = rnpv.price(BY_SEGMENT, new, 0.05, where={"region": region}, adjustments=by_region)
        assert np.array([q.mean for q in found]) == pytest.approx([q.mean for q in quotes])


@pytest.fixture
def command(tmp_path):
    LOANS.to_csv(tmp_path / "loans.csv", index=False)
    (tmp_path / "model.json").write_text(flat_model().to_json())

    def with_adjustment(text, name="book", *more):
        (tmp_path / "params.yaml").write_text(f"adjustments: [{{{text}}}]")
        given = ("--model", tmp_path / "model.json", "--params", tmp_path / "params.yaml")
        return run(name, tmp_path / "loans.csv", *given, "--as-of", "2025-12", *more)

    return with_adjustment


@pytest.mark.parametrize("name", ["book", "allowance"])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("default: 2", "reason"),
        ("default: 2, reason: ' '", "needs its reason"),
        ("default: -2, reason: x", "adjustments[0].default"),
        (
            "where: {regoin: North}, default: 2, reason: x",
            'no column "regoin". Did you mean',
        ),
        ("where: {region: East}, default: 2, reason: x", "no loan whose region is East"),
        ("where: {region: South, term: 36}, default: 2, reason: x", "no loan meets all"),
        ("where: {score: {over: 5}}, default: 2, reason: x", 'a range has "from", "to" or both'),
        ("months: 3, until: 2026-01, default: 2, reason: x", "not both"),
    ],
)
def test_a_bad_adjustment_exits_2_with_the_cause(command, name, text, cause):
    result = command(text, name)
    assert result.exit_code == 2
    assert cause in result.output


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("until: 2025-12", "ended in 2025-12, and was not applied"),
        ("where: {region: [North, Nroth]}", 'no loan has "Nroth"'),
    ],
)
def test_a_part_that_does_nothing_is_named(command, text, warning):
    result = command(f"{text}, default: 2, reason: x", "book", "--json")
    assert any(warning in each for each in json.loads(result.stdout)["warnings"])


def test_the_command_prints_the_figures_with_and_without(command):
    printed = command("default: 2, reason: A plant has closed").stdout
    assert "A plant has closed" in printed
    assert "The model alone" in printed


EUROPEAN = """\
loan_id;origination_date;amount;term;rate;status;event_date;balance;income;review;share;opened;branch
008;15.12.2024;1.000,00;36;0,0;active;;1.000,00;45.000;15.01.2025;95%;20231130;10
010;15.06.2025;1.000,00;36;0,0;active;;1.000,00;1.200,50;20.01.2025;9,5%;20250115;010
011;15.06.2025;1.000,00;36;0,0;active;;1.000,00;120.000;01.02.2025;unknown;20250201;7
"""


@pytest.mark.parametrize(
    ("where", "covered", "warning"),
    [
        ("loan_id: 010", ["010"], None),
        ("income: {to: 40000}", ["010"], None),
        ("income: [120000, 45]", ["011"], 'no loan has "45"'),
        ("income: '45.000'", ["008"], None),
        ("review: {from: 2025-01-20}", ["010", "011"], None),
        ("review: {to: 2025-01}", ["008", "010"], None),
        ("review: 2025-01-15", ["008"], None),
        ("origination_date: {from: 2025}", ["010", "011"], None),
        ("origination_date: {to: 2024}", ["008"], None),
        ("opened: {from: 2025}", ["010", "011"], None),
        ("opened: 20250115", ["010"], None),
        ("opened: {to: 202501}", ["008", "010"], None),
        ("origination_date: 202412", ["008"], None),
        ("branch: 10", ["008"], None),
        ("income: {from: 0.9}", ["008", "010", "011"], 'takes in every value of "income"'),
        ("share: {from: 10}", ["008"], 'passes over 1 loan whose "share" is no number'),
    ],
)
def test_numbers_dates_and_codes_are_compared_as_they_are_meant(tmp_path, where, covered, warning):
    (tmp_path / "loans.csv").write_text(EUROPEAN)
    text = f"adjustments: [{{where: {{{where}}}, default: 0, reason: x}}]"
    (tmp_path / "params.yaml").write_text(text + "\ndata: {as_of: 2025-12}")
    params = rnpv.load_params(tmp_path / "params.yaml")
    found = rnpv.project(tmp_path / "loans.csv", flat_model(), params)
    assert found.per_loan.query("ecl_lifetime == 0")["loan_id"].tolist() == covered
    about_it = [each for each in found.warnings if "adjustments[0]" in each]
    assert [warning in each for each in about_it] == [True] * bool(warning)


def test_a_long_list_finds_the_same_pairs_as_comparing_them_all():
    listed = [
        True,
        False,
        0,
        1,
        7,
        7.5,
        2025,
        202503,
        "2025-03",
        "2025-03-15",
        "007",
        "yes",
        "a",
        "nan",
    ]
    values = [*map(str, listed), "Y", "off", "7.0", "1.0", "2025-04-01", "2024-03", "A", 7, 7.5]
    every = [(wanted, value) for value in values for wanted in listed if admits([wanted], value)]
    assert repr(list(matches(listed, values))) == repr(every)
    assert ("2025-03-15", "2025-03") in every


def test_the_effect_on_loans_in_default_is_shown():
    loans = tape(loan("sound"), loan("failed", "default", event_date="2025-06"))
    judged = [{"where": {"loan_id": "failed"}, "recovery": 0.5, **WHY}]
    params = rnpv.Params(adjustments=judged, valuation={"discount_rate": 0})
    (row,) = rnpv.value_book(loans, flat_model(), params).adjustments.to_dict("records")
    assert (row["change"], row["defaulted_change"]) == pytest.approx((0, -200))


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("where: {segment: homes}", 0, 'is in the prices of "All homes"'),
        ("where: {term: 60}", 0, "(term is 60, for life) was not applied"),
        ("until: 2025-11", 0, "(all loans, until 2025-11) was not applied"),
        ("where: {segment: hoems}", 2, "covers no segment of the model"),
    ],
)
def test_price_says_what_became_of_each_adjustment(tmp_path, text, code, words):
    (tmp_path / "m.json").write_text(BY_SEGMENT.model_copy(update={"as_of": "2025-12"}).to_json())
    (tmp_path / "p.yaml").write_text(f"adjustments: [{{{text}, default: 2, reason: x}}]")
    files = ("--model", tmp_path / "m.json", "--params", tmp_path / "p.yaml")
    result = run("price", *files, "--amount=1000", "--term=24", "--rate=0.1")
    assert result.exit_code == code
    assert words in result.output


@pytest.mark.parametrize(
    ("given", "is_covered"),
    [({"Loan LTV": "90%"}, True), ({"loan_ltv": 90}, True), ({"loan ltv": "79.5%"}, False)],
)
def test_a_new_loans_value_is_read_as_the_files_would_be(given, is_covered):
    judged = [{"where": {"Loan LTV": {"from": 80}}, "default": 2, **WHY}]
    one_month = rnpv.Loan(1000, [1000])
    (*_, now) = rnpv.price(flat_model(), one_month, 0, where=given, adjustments=judged)
    assert now.mean == pytest.approx(-12 if is_covered else -6)
    with pytest.raises(rnpv.InputError, match="may or may not cover"):
        rnpv.price(flat_model(), one_month, 0, where={"Loan LTV": "high"}, adjustments=judged)


@pytest.mark.parametrize(
    ("judged", "by_the_model", "in_june"),
    [
        ({"until": "2025-06"}, -12, -6),
        ({"where": {"vintage": {"to": 2025}}}, -12, -12),
        ({"where": {"origination_date": {"from": "2025-03"}}}, -6, -12),
    ],
)
def test_a_price_dates_its_adjustments_from_a_stated_month(judged, by_the_model, in_june):
    arguments = (flat_model(as_of="2024-12"), rnpv.Loan(1000, [1000]), 0)
    for as_of, mean in ((None, by_the_model), ("2025-06", in_june)):
        quotes = rnpv.price(*arguments, adjustments=[judged | {"default": 2} | WHY], as_of=as_of)
        assert quotes[-1].mean == pytest.approx(mean)


def test_an_adjustment_that_has_ended_needs_its_column_no_longer():
    ended = {"where": {"watch": "Y"}, "default": 2, "until": "2025-11", **WHY}
    (warning,) = projection(tape(loan("a")), adjustments=[ended]).warnings
    assert "ended in 2025-11" in warning


@pytest.mark.parametrize(
    ("factors", "doubt"),
    [({}, "no factor other than 1"), ({"default": 130}, "write 1.3."), ({"default": 10}, None)],
)
def test_a_factor_that_looks_like_a_slip_is_named(factors, doubt):
    found = projection(tape(loan("a")), adjustments=[factors | WHY])
    assert [doubt in warning for warning in found.warnings] == [True] * bool(doubt)


def test_a_range_passes_over_a_mappings_code_for_a_missing_value(tmp_path):
    columns = ", ".join(f"{name}: {name}" for name in loan("a"))
    (tmp_path / "mapping.yaml").write_text(
        f"columns: {{{columns}}}\nstatuses: {{active: [active]}}\n"
        "bands: {risk: {column: score, edges: [700], missing: [9999]}}"
    )
    loans = tape(loan("a", score=720), loan("b", score=9999), loan("c", score=600))
    judged = [{"where": {"score": {"from": 700}}, "default": 0, **WHY}]
    found = projection(loans, adjustments=judged, data={"layout": str(tmp_path / "mapping.yaml")})
    assert found.per_loan.query("ecl_lifetime == 0")["loan_id"].tolist() == ["a"]
