import json
import math

import pytest

from builders import PAPER_MODEL, paper_model
from rnpv import InputError, Loan, load_model, price


def load_with(tmp_path, old, new):
    text = PAPER_MODEL.read_text()
    assert old in text
    (tmp_path / "model.json").write_text(text.replace(old, new))
    return load_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"B": 0.006', '"B": [0.1, 0.995]', r"state B, age 2, .* sum above 1"),
        ('"B": 0.006', '"B": -0.1', r"segments\[0\].default.B.*from 0 to 1"),
        ('"B": 0.006', '"B": NaN', "from 0 to 1"),
        ('"B": 0.006', '"B": []', "empty list"),
        ('"B": 0.006', '"B": 0.006, "B": 0.1', "given twice"),
        ('"mean": 0.25', '"mean": 0.01', "sd is at most"),
        ('"where"', '"wher"', 'Did you mean "where"'),
        ('"format": 1', '"format": 6', "format 6"),
        ('"p_bad_now": 1.0,', "", "p_bad_now.*required"),
        ('"format": 1,', '"format": 1', "line 3: not valid JSON"),
    ],
)
def test_a_faulty_model_is_refused_with_its_place(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"model.json.*{cause}"):
        load_with(tmp_path, old, new)


def test_the_last_value_of_a_list_repeats(tmp_path):
    model = load_with(tmp_path, '"B": 0.006', '"B": [0.1, 0.2]')
    assert model.segments[0].risks(4).default[:, 0].tolist() == [0.1, 0.2, 0.2, 0.2]


def test_further_keys_survive_a_round_trip(tmp_path):
    model = load_with(tmp_path, '"format": 1,', '"format": 1, "approved": "in March",')
    assert json.loads(model.to_json())["approved"] == "in March"


def test_a_fitted_model_survives_a_round_trip(fitted, tmp_path):
    (tmp_path / "model.json").write_text(fitted.model.to_json())
    assert load_model(tmp_path / "model.json") == fitted.model


def test_the_first_match_wins():
    plain = paper_model().segments[0].model_dump()
    wheres = {
        "short A": {"grade": "A", "term": [12, 36]},
        "B": {"grade": "B"},
        "rest": {},
        "hidden": {},
    }
    model = paper_model(segments=[{**plain, "name": n, "where": w} for n, w in wheres.items()])

    def quoted(term, **where):
        return {q.segment for q in price(model, Loan.level(100, term, rate=0.1), [0], where=where)}

    assert quoted(36, grade="A") == {"short A"}
    assert quoted(60, grade="A") == {"rest"}
    assert quoted(60) == {"B", "rest"}
    with pytest.raises(InputError, match='no segment column "colour"'):
        quoted(60, colour="red")


def with_effects(tmp_path, effects):
    return load_with(
        tmp_path, '"format": 1,', f'"format": 2, "hazard_effects": {json.dumps(effects)},'
    )


def test_effects_written_by_hand_multiply_the_hazards(tmp_path):
    score = {"numbers": [[600, [0.7, 0]], [800, [-0.7, 0]]]}
    vintages = {"starts": ["2020-01", "2024-01"], "default": [9, 1.5]}
    model = with_effects(
        tmp_path, {"vintages": vintages, "features": {"effects": {"score": score}}}
    )
    written = paper_model(levels={"default": 1.5 * math.exp(0.35)})
    loan = Loan.level(8500, 60, instalment=190)
    assert price(model, loan, 0.06, where={"score": 650})[2].mean == pytest.approx(
        price(written, loan, 0.06)[2].mean
    )


@pytest.mark.parametrize(
    ("effects", "cause"),
    [
        ({"season": {"default": [1] * 11}}, "each of 12 months, and this has 11"),
        ({"vintages": {"starts": ["2024-01", "2020-01"]}}, "must rise"),
        ({"features": {"effects": {"rate": {"numbers": [[0, [1, 1]]]}}}}, '"usual_rates"'),
        ({"features": {"effects": {"score": {}}}}, 'either "numbers" or "categories"'),
    ],
)
def test_effects_that_could_not_be_applied_are_refused(tmp_path, effects, cause):
    with pytest.raises(InputError, match=cause):
        with_effects(tmp_path, effects)
