"""Which loans a segment or an adjustment selects, and what is said of one that selects badly."""

import pytest

import rnpv
from exports import read
from rnpv.adjustments import Adjustment
from rnpv.valuation.selection import UNMATCHED, check_adjustments, covered_by, match_segments
from worked import TODAY, flat_model, flat_segment, loan, tape

CARS = {"segment": "cars"}
HOMES = {"segment": "homes"}
LOANS = tape(
    loan("a", **CARS, score=610, region="North", share="5", review="01/02/2025"),
    loan("b", **CARS, score=700, region="South", share="none", term=24),
    loan("c", **HOMES, score=655, region="North", share="n.k.", first_payment_date="2025-07"),
    loan("d", "default", **HOMES, score=580, region="East", share="40", event_date="2025-06"),
    loan("e", "prepaid", **HOMES, region="West", share="tbc", event_date="2025-06", balance=0),
    loan("f", **CARS, score=720, region="South", share="ask", term=12, origination_date="2025-03"),
    loan("g", **CARS, score=720, region="South", share="70", term=12, origination_date="2025-03"),
    loan("h", **HOMES, score=590, region="South", share="55", origination_date="2025-04"),
)
"""The third was agreed for 36 months, and put off by six."""


@pytest.fixture(scope="session")
def history():
    columns = ["score", "region", "share", "review"]
    adjustment = {"where": {column: {"from": 0} for column in columns}, "reason": "Any"}
    reading = dict(rnpv.Params(adjustments=[adjustment]).reading)
    return read(LOANS, **reading | {"as_of": TODAY}).history


def segments_of(history, wheres, **changes):
    segments = [flat_segment(name=str(number), **where) for number, where in enumerate(wheres)]
    return match_segments(flat_model(segments=segments, **changes), history).tolist()


def test_the_first_segment_that_matches_wins(history):
    wheres = [CARS | {"term": 24}, HOMES, {"term": [24, 36]}]
    assert segments_of(history, wheres) == [2, 0, 1, 1, 1, UNMATCHED, UNMATCHED, 1]


def test_a_segment_on_a_column_that_the_loans_lack_matches_none(history):
    assert segments_of(history, [{"grade": "A"}, {}]) == [1] * 8


@pytest.mark.parametrize(
    ("version", "terms", "chosen"),
    [
        (1, [36, 42], 36),
        (2, [36, 42], 36),
        (3, [36, 42], 42),
        (5, [36, 42], 42),
        (5, [42, 36], 42),
        (2, [42, 36], 36),
        (2, [12, 42], 42),
        (5, [12, 36], 36),
    ],
)
def test_a_deferred_loan_goes_by_its_formats_term_or_else_by_the_other(
    history, version, terms, chosen
):
    found = segments_of(history, [{"term": term} for term in terms], format=version)
    assert found[2] == terms.index(chosen)


def judged(where, **settings):
    return Adjustment(where=where, default=2, reason="Why", **settings)


def test_each_adjustment_covers_the_loans_that_meet_all_its_conditions(history):
    model = flat_model(segments=[flat_segment(name="short", term=12), flat_segment(name="long")])
    expected = {
        "abcdefgh": {},
        "ac": {"region": "North"},
        "bc": {"score": {"from": 611, "to": 700}},
        "b": {"region": ["South", "East"], "score": [700, 610]},
        "fg": {"segment": "short"},
        "cdefgh": {"segment": ["homes", "short"]},
        "dgh": {"share": {"from": 6}},
        "": {"vintage": 2025, "region": "North"},
    }
    covered = covered_by([judged(where) for where in expected.values()], model, history)
    assert ["".join(history.loans["loan_id"][theirs]) for theirs in covered] == list(expected)


@pytest.mark.parametrize(
    ("where", "warnings"),
    [
        ({"region": "North"}, []),
        ({"region": ["West", "North"]}, []),
        ({"region": "East"}, [" covers only loans that have ended, so it changes no figure."]),
        ({"region": "West"}, [" covers only loans that have ended, so it changes no figure."]),
        ({"region": ["North", "Nord"]}, [': no loan has "Nord" as its "region".']),
        ({"score": {"from": 581}}, []),
        ({"amount": {"from": 5}}, []),
        (
            {"vintage": {"from": 24}},
            [
                ': the range takes in every value of "vintage". Check its unit against the '
                'file\'s: "2024" and "2025".'
            ],
        ),
    ],
)
def test_a_part_of_an_adjustment_that_selects_nothing_or_all_is_named(history, where, warnings):
    found = check_adjustments([judged({}), judged(where)], flat_model(), history)
    assert found == [f'"adjustments[1]" (Why){warning}' for warning in warnings]
    assert all(warning.on == "nothing" for warning in found)


@pytest.mark.parametrize(("lowest", "takes_all"), [(5, True), (6, False), (41, False)])
def test_a_range_is_judged_on_the_values_that_are_numbers(history, lowest, takes_all):
    passed_over, *others = check_adjustments(
        [judged({"share": {"from": lowest}})], flat_model(), history
    )
    assert 'passes over 4 loans whose "share" is no number or date' in passed_over
    assert passed_over.endswith('such as "none", "n.k." and "tbc".')
    assert ["takes in every value" in warning for warning in others] == [True] * takes_all


def test_an_adjustment_that_has_ended_does_not_hide_the_doubts_about_the_next(history):
    ended = judged({"branch": 7}, until="2025-11").dated(history.as_of)
    last_month = judged({"region": "West"}, until="2026-01").dated(history.as_of)
    first, second = check_adjustments([ended, last_month], flat_model(), history)
    assert first == '"adjustments[0]" (Why) ended in 2025-11, and was not applied.'
    assert second.startswith('"adjustments[1]" (Why) covers only loans that have ended')


@pytest.mark.parametrize(
    ("where", "ending"),
    [
        ({"region": "Up"}, 'region is Up. That column has "East", "North", "South" and "West".'),
        ({"segment": "boats"}, 'segment is boats. That column has "cars" and "homes".'),
        ({"review": {"from": "2025-01"}}, 'day and month is unclear, set "data.date_order".'),
        ({"region": "East", "term": 24}, "meets all its conditions: region is East; term is 24."),
        ({"vintge": 2025}, 'the loans have no column "vintge". Did you mean "vintage"?'),
    ],
)
def test_an_adjustment_that_can_select_no_loan_is_refused(history, where, ending):
    with pytest.raises(rnpv.InputError) as error:
        check_adjustments([judged(where)], flat_model(), history)
    assert str(error.value).endswith(ending)


@pytest.mark.parametrize(
    ("condition", "is_doubted"),
    [
        ({"from": "2024-02-01", "to": "2024-02-29"}, False),
        ({"from": "2024-02", "to": 2025}, False),
        ({"from": "2024-02-15"}, True),
        ({"to": 20240228}, True),
        ("2024-02-01", True),
    ],
)
def test_a_day_of_origination_is_said_to_stand_for_its_month(condition, is_doubted):
    doubts = judged({"origination_date": condition}).doubts
    assert ["its whole month" in doubt for doubt in doubts] == [True] * is_doubted


def test_an_answer_is_described_in_words():
    assert judged({"insured": [True, False]}).scope == "insured is yes or no"


def test_a_recovery_factor_reaches_loans_in_default_and_no_repaid_loan(history):
    adjustments = [judged({"region": region}, recovery=0.5) for region in ("East", "West")]
    (warning,) = check_adjustments(adjustments, flat_model(), history)
    assert warning.startswith('"adjustments[1]" (Why) covers only loans that have ended')
