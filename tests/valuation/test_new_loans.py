"""Each segment's typical new loan, and which segments are priced."""

from dataclasses import replace

import pytest

import rnpv
from exports import read
from rnpv.valuation import new_loans
from rnpv.valuation.assumptions import Assumptions
from rnpv.valuation.new_loans import NO_EVIDENCE, STOPPED, typical_loans, value_new_loans
from worked import CERTAIN_FIT, TODAY, flat_model, flat_segment, loan, tape

FEW = {"portfolio_sizes": [50], "discount_rates": [0.03], "loss_chance": 0.3}


def made(name, month="2025-06", **cells):
    return loan(name, origination_date=month, **{"repayment": "level", "balance": None} | cells)


def typical(*loans):
    (row,) = typical_loans(flat_model(), history_of(*loans)).to_dict("records")
    return row


def history_of(*loans):
    segments = ["kind"] if "kind" in loans[0] else None
    labels = ["region"] if "region" in loans[0] else []
    return read(tape(*loans), as_of=TODAY, segments=segments, labels=labels).history


def priced(history, model, adjustments=(), **valuation):
    params = rnpv.Params(valuation=FEW | valuation, adjustments=adjustments)
    return value_new_loans(history, Assumptions.of(model, history, params), 0.05)


@pytest.fixture(scope="session")
def one_loan():
    return history_of(made("a", rate=0.15, region="North"))


def test_the_typical_loan_is_that_of_the_last_year_of_lending():
    row = typical(
        made("too old", "2024-06", amount=9000, rate=0.2),
        made("a", "2024-07", amount=1000, rate=0.06, term=24),
        made("b", amount=2000, rate=0.12, term=24),
        made("c", amount=7000, rate=0.09),
    )
    x = 0.093 / 12
    assert {
        name: row[name] for name in ("loans", "lent", "amount", "term", "rate")
    } == pytest.approx({"loans": 3, "lent": 10_000, "amount": 2000, "term": 24, "rate": 0.093})
    assert row["instalment"] == pytest.approx(2000 * x / (1 - (1 + x) ** -24))
    assert row["contract"] == "level, monthly"


CONTRACTS = {
    "interest only, monthly": ({"repayment": "interest_only", "rate": 0.12}, 12),
    "equal principal, monthly": ({"repayment": "equal principal", "rate": 0.12}, 100 + 12),
    "level, monthly, 25% balloon": ({"balloon": 300}, 900 / 12),
    "level, monthly, first 1 interest only": ({"interest_only_months": 1}, 1200 / 11),
    "level, monthly, first 5 interest only": ({"interest_only_months": 5}, 1200 / 7),
    "level, monthly, first 4 interest only": (
        {"interest_only_months": 4, "rate": 0.12},
        12 / (1 - 1.01**-8),
    ),
    "level, monthly, deferred 3 months": ({"first_payment_date": "2025-10"}, 100),
    "level, half-yearly": ({"frequency": "half-yearly", "rate": 0.1}, 60 / (1 - 1.05**-2)),
    "level, quarterly, deferred 2 months": (
        {"frequency": "quarterly", "rate": 0.12, "first_payment_date": "2025-11"},
        36 * 1.03 ** (2 / 3) / (1 - 1.03**-4),
    ),
}
"""For 1,200 lent in June over twelve months: the terms, and the first instalment of principal."""


@pytest.fixture(scope="session")
def contracts():
    """Each kind has two loans on its terms, and a level monthly one too small to move the rate."""
    rows = []
    for words, (terms, _) in CONTRACTS.items():
        plain = {"kind": words, "amount": 1200, "term": 12, "rate": terms.get("rate", 0)}
        rows += [made(f"{words} {number}", **plain | terms) for number in (1, 2)]
        rows.append(made(f"{words} 3", **plain | {"amount": 5}))
    return read(tape(*rows), as_of=TODAY, segments=["kind"], term_unit="months").history


@pytest.mark.parametrize("words", CONTRACTS)
def test_it_has_the_commonest_kind_of_contract(contracts, words):
    model = flat_model(segments=[flat_segment(kind=words)])
    (row,) = typical_loans(model, contracts).to_dict("records")
    _, instalment = CONTRACTS[words]
    assert row["contract"] == words
    assert row["instalment"] == pytest.approx(instalment, rel=1e-5)


def test_its_balloon_is_the_median_share_among_the_loans_that_have_one():
    balloons = {1000: 100, 2000: 700, 3000: 1800, 4000: None, 5000: None}
    row = typical(*(made(str(a), amount=a, term=12, balloon=b) for a, b in balloons.items()))
    assert row["contract"] == "level, monthly, 35% balloon"
    assert row["instalment"] == pytest.approx(0.65 * 3000 / 12)


def test_its_quotes_are_those_of_price_with_the_settings_costs(one_loan):
    costs = {"upfront_fee_share": 0.02, "servicing_cost": 1, "prepayment_charge": 0.03}
    model = flat_model(segments=[flat_segment((0.004, 0.002), prepayment=0.01)], p_bad_now=0.4)
    found = priced(one_loan, model, **costs)
    same = rnpv.Loan.level(
        1000, 36, rate=0.15, upfront_fee=20, servicing_cost=1, prepayment_charge=0.03
    )
    quotes = rnpv.price(model, same, [0.03, 0.05], [1, 50])
    assert found.quotes["mean"].tolist() == pytest.approx([quote.mean for quote in quotes])
    assert found.quotes["break_even_rate"].notna().tolist() == [False] * 6 + [True] * 6
    assert found.single["start"].tolist() == ["B", "G", "now"]
    assert found.headline[["loans", "mean"]].to_numpy().tolist() == [
        [1, pytest.approx(quotes[-2].mean)]
    ]
    points = rnpv.frontier(model, same, [1, 50], 0.3)[-2:]
    assert found.frontier["discount_rate"].tolist() == pytest.approx(
        [p.discount_rate for p in points]
    )


@pytest.mark.parametrize("cost", [1000, 1500])
def test_a_monthly_servicing_cost_as_large_as_the_loan_is_refused(one_loan, cost):
    with pytest.raises(rnpv.InputError, match="is more than the typical loan"):
        priced(one_loan, flat_model(), servicing_cost=cost)


def segmented(kinds, **changes):
    segments = [flat_segment(name=kind, kind=kind) for kind in kinds]
    errors = dict.fromkeys(kinds, CERTAIN_FIT["default"]["segments"]["all"])
    hazard = CERTAIN_FIT["default"] | {"segments": errors}
    uncertainty = CERTAIN_FIT | {"default": hazard, "prepayment": hazard}
    return flat_model(
        segments=segments, **{"as_of": "2025-12", "uncertainty": uncertainty} | changes
    )


@pytest.fixture(scope="session")
def lending():
    failed = {"status": "default", "event_date": "2025-02"}
    return history_of(
        *(made(f"a{n}", "2025-01", kind="enough") | failed for n in range(3)),
        *(made(f"b{n}", "2025-01", kind="thin") | failed for n in range(2)),
        *(made(f"c{n}", "2025-01", kind="large and sound") for n in range(6)),
        made("d", "2024-12", kind="stopped"),
        made("e", "2024-03", kind="long gone"),
        made("f", kind="unknown"),
    )


def test_the_evidence_is_a_segments_defaults_or_its_share_of_the_books(lending):
    """A loan counts from its entry until it defaults, or until today."""
    entry_age = 4 * (lending.loans["loan_id"] == "e")
    history = replace(lending, loans=lending.loans.assign(entry_age=entry_age))
    months = {"enough": 3, "thin": 2, "large and sound": 6 * 11, "stopped": 12, "long gone": 21 - 4}
    per_month = 5 / (sum(months.values()) + 6)  # the loan of no segment has six months
    expected = {kind: count * per_month for kind, count in months.items()}
    found = typical_loans(segmented(list(months)), history).set_index("segment")["evidence"]
    assert found.to_dict() == pytest.approx(expected | {"enough": 3, "thin": 2})


def test_a_book_that_lends_no_more_has_no_prices(lending):
    found = priced(lending, segmented(["stopped"]))
    assert found.headline.empty
    assert found.not_priced == {"stopped": STOPPED}


@pytest.mark.parametrize(
    ("changes", "thin"),
    [
        ({}, {"thin": NO_EVIDENCE}),
        ({"as_of": "2025-11"}, {}),
        ({"uncertainty": None}, {}),
        ({"diagnostics": {"default_assumed": 0.01}}, {}),
    ],
)
def test_a_stopped_segment_and_a_fitted_one_with_too_few_defaults_are_not_priced(
    lending, changes, thin
):
    model = segmented(["enough", "thin", "large and sound", "stopped", "long gone"], **changes)
    found = priced(lending, model, portfolio_sizes=[1])
    assert found.not_priced == thin | {"stopped": STOPPED, "long gone": STOPPED}
    assert set(found.headline["segment"]) == {"enough", "thin", "large and sound"} - thin.keys()


def test_only_the_largest_segments_get_a_frontier(monkeypatch):
    monkeypatch.setattr(new_loans, "FRONTIERS", 1)
    monkeypatch.setattr(new_loans, "_BATCH", 1)
    history = history_of(made("a", kind="small"), made("b", kind="large", amount=2000))
    found = priced(history, segmented(["small", "large"], uncertainty=None))
    assert set(found.frontier["segment"]) == {"large"}
    assert found.headline["segment"].tolist() == ["small", "large"]


@pytest.mark.parametrize(
    ("where", "applies", "is_undecided"),
    [
        ({"origination_date": {"from": "2025-06"}}, True, False),
        ({"origination_date": ["2025-06", "2026-01"], "term": 36, "amount": 1000}, True, False),
        ({"vintage": [2025, 2026]}, True, False),
        ({"vintage": 2025}, False, False),
        ({"loan_id": "a"}, False, False),
        ({"region": "North"}, False, True),
    ],
)
def test_an_adjustment_reaches_the_price_if_it_surely_covers_next_months_loan(
    one_loan, where, applies, is_undecided
):
    judged = [{"where": where, "default": 0, "reason": "Insured"}]
    found = priced(one_loan, flat_model(), judged)
    assert (found.headline["default_loss"][0] == 0) == applies
    assert ['adjustment "Insured"' in each for each in found.warnings] == [True] * is_undecided
