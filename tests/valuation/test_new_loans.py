"""Each segment's typical new loan, and which segments are priced."""

import pytest

import rnpv
from rnpv.valuation import new_loans
from rnpv.valuation.new_loans import NO_EVIDENCE, STOPPED, typical_loans, value_new_loans
from worked import CERTAIN_FIT, flat_model, flat_segment, loan, projection, tape

FEW = {"portfolio_sizes": [50], "discount_rates": [0.03], "loss_chance": 0.3}


def made(name, month="2025-06", **cells):
    return loan(name, origination_date=month, **{"repayment": "level", "balance": None} | cells)


def typical(*loans):
    (row,) = typical_loans(flat_model(), projection(tape(*loans)).portfolio.history).to_dict(
        "records"
    )
    return row


def priced(loans, model, adjustments=(), **valuation):
    columns = {"segments": ["kind"]} if "kind" in loans else {}
    own = projection(loans, model, valuation=FEW | valuation, adjustments=adjustments, data=columns)
    return value_new_loans(own.portfolio.history, own.assumptions, 0.05)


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


@pytest.mark.parametrize(
    ("terms", "words", "instalment"),
    [
        ({"repayment": "interest_only", "rate": 0.12}, "interest only, monthly", 12),
        ({"repayment": "equal principal", "rate": 0.12}, "equal principal, monthly", 112),
        ({"balloon": 300}, "level, monthly, 25% balloon", 75),
        ({"interest_only_months": 1}, "level, monthly, first 1 interest only", 1200 / 11),
        ({"interest_only_months": 4, "rate": 1e-9}, "level, monthly, first 4 interest only", 150),
        ({"first_payment_date": "2025-10"}, "level, monthly, deferred 3 months", 100),
        ({"frequency": "half-yearly", "rate": 0.1}, "level, half-yearly", 60 / (1 - 1.05**-2)),
    ],
)
def test_it_has_the_commonest_kind_of_contract(terms, words, instalment):
    usual = {"amount": 1200, "term": 12}
    loans = tape(*(made(name, **usual | terms) for name in "ab"), made("plain", **usual))
    loans["rate"] = terms.get("rate", 0)
    history = projection(loans, data={"term_unit": "months"}).portfolio.history
    (row,) = typical_loans(flat_model(), history).to_dict("records")
    assert row["contract"] == words
    assert row["instalment"] == pytest.approx(instalment, rel=1e-3)


def test_its_quotes_are_those_of_price_with_the_settings_costs():
    costs = {"upfront_fee_share": 0.02, "servicing_cost": 1, "prepayment_charge": 0.03}
    model = flat_model(segments=[flat_segment((0.004, 0.002), prepayment=0.01)], p_bad_now=0.4)
    found = priced(tape(made("a", rate=0.15)), model, **costs)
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
    with pytest.raises(rnpv.InputError, match="is more than the typical loan"):
        priced(tape(made("a")), model, servicing_cost=1000)


def segmented(kinds, **changes):
    segments = [flat_segment(name=kind, kind=kind) for kind in kinds]
    errors = dict.fromkeys(kinds, CERTAIN_FIT["default"]["segments"]["all"])
    hazard = CERTAIN_FIT["default"] | {"segments": errors}
    uncertainty = CERTAIN_FIT | {"default": hazard, "prepayment": hazard}
    return flat_model(
        segments=segments, **{"as_of": "2025-12", "uncertainty": uncertainty} | changes
    )


@pytest.mark.parametrize(
    ("changes", "thin"),
    [
        ({}, {"thin": NO_EVIDENCE}),
        ({"as_of": "2025-11"}, {}),
        ({"uncertainty": None}, {}),
        ({"diagnostics": {"default_assumed": 0.01}}, {}),
    ],
)
def test_a_stopped_segment_and_a_fitted_one_with_too_few_defaults_are_not_priced(changes, thin):
    failed = {"status": "default", "event_date": "2025-02"}
    loans = tape(
        *(made(f"a{n}", "2025-01", kind="enough") | failed for n in range(3)),
        *(made(f"b{n}", "2025-01", kind="thin") | failed for n in range(2)),
        *(made(f"c{n}", "2025-01", kind="large and sound") for n in range(4)),
        made("d", "2024-12", kind="stopped"),
        made("e", kind="unknown"),
    )
    model = segmented(["enough", "thin", "large and sound", "stopped"], **changes)
    assert priced(loans, model).not_priced == thin | {"stopped": STOPPED}


def test_only_the_largest_segments_get_a_frontier(monkeypatch):
    monkeypatch.setattr(new_loans, "FRONTIERS", 1)
    monkeypatch.setattr(new_loans, "_BATCH", 1)
    loans = tape(made("a", kind="small"), made("b", kind="large", amount=2000))
    found = priced(loans, segmented(["small", "large"], uncertainty=None))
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
    where, applies, is_undecided
):
    judged = [{"where": where, "default": 0, "reason": "Insured"}]
    found = priced(tape(made("a", region="North")), flat_model(), judged)
    assert (found.headline["default_loss"][0] == 0) == applies
    assert ['adjustment "Insured"' in each for each in found.warnings] == [True] * is_undecided
