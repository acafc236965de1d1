"""From a file of real contracts to its value: known cases, and a month-by-month sum by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import by_hand
from builders import ROOT, projected, rnpv, value_history
from exports import read
from rnpv import InputError, Loan, Params, load_model, price, value_book
from rnpv.basics.months import format_month, parse_month
from rnpv.histories.store import load_reading, save_reading
from rnpv.model import Model
from worked import flat_model, flat_segment

CASES, END = ROOT / "tests" / "cases", parse_month("2025-12")
MODEL = load_model(CASES / "model.json")
QUICK = {"valuation": {"paths": 1000}, "scenarios": []}


def valued(*inputs, model=MODEL, **data):
    return value_book(list(inputs), model, Params(data={"as_of": "2025-12"} | data, **QUICK))


def case(name, **data):
    path = CASES / "contracts" / name
    if not path.read_text().startswith("loan_id"):
        data.setdefault("layout", str(path.with_name("m.yaml")))
    return valued(path, **data)


def tape(*loans):
    usual = {"origination_date": "2024-12", "amount": 10_000, "term": 36, "rate": 0.12}
    rows = [
        {"loan_id": f"L{n}", **usual, "status": "active"} | loan for n, loan in enumerate(loans)
    ]
    return pd.DataFrame(rows).pipe(lambda t: t.assign(event_date=t.get("event_date")))


def model_with(**keys):
    return Model.model_validate(MODEL.model_dump() | {"format": 3} | keys)


@pytest.mark.parametrize(
    ("name", "present_value", "ecl"),
    [
        ("balloon/t.csv", 46_779.77, 2_547.36),
        ("balloon/bal.csv", 55_600.93, 3_603.05),
        ("balloon/inst.csv", 29_706.68, 2_161.12),
        ("interest-only/t.csv", 392_176.96, 53_633.54),
        ("equal-principal/t.csv", 74_837.92, 3_772.17),
        ("deferred/e.csv", 11_636.50, None),
        ("flat-rate/t.csv", 11_116.48, None),
        ("monthly-rate/t.csv", 21_745.61, None),
        ("overpaid/t.csv", 141_657.45, 12_830.63),
        ("rate-reset/p.csv", 176_757.13, None),
        ("top-up/p.csv", 16_535.68, None),
        ("future-first-payment/t.csv", 9_961.71, None),
        ("two-days-late/t.csv", 17_547.57, None),
    ],
)
def test_cases_worked_out_apart_from_rnpv(name, present_value, ecl):
    """To the cents by which the files round their instalments and balances."""
    found = case(name)
    assert found.present_value == pytest.approx(present_value, abs=0.02)
    assert ecl is None or found.ecl_lifetime == pytest.approx(ecl, abs=0.03)
    assert found.not_valued.empty


@pytest.mark.parametrize(
    ("name", "present_value"),
    [
        ("quarterly/both", 9795),
        ("quarterly/inst", 9795),
        ("weekly/both", 1101),
        ("weekly/rate", 1101),
    ],
)
def test_other_frequencies_on_the_monthly_clock(name, present_value):
    assert case(f"{name}.csv").present_value == pytest.approx(present_value, rel=0.003)


def test_a_mapping_fixes_the_rate_basis_and_a_draft_asks_for_it(tmp_path):
    folder = CASES / "contracts" / "effective-rate"
    assert '"APR" was read as a nominal' in case("effective-rate/t.csv").warnings[0]
    draft = rnpv("check", folder / "t.csv").stdout
    assert "rate_basis: UNKNOWN" in draft
    (tmp_path / "m.yaml").write_text(draft.replace("rate_basis: UNKNOWN", "rate_basis: effective"))
    found = case("effective-rate/t.csv", layout=str(tmp_path / "m.yaml"))
    assert found.present_value == pytest.approx(1659.21, abs=0.01)


@pytest.mark.parametrize("name", ["t.csv", "six.csv"])
def test_a_first_payment_to_come_does_not_move_the_valuation_month(name):
    found = case(f"future-first-payment/{name}", as_of=None)
    assert (found.as_of, found.loans) == (END, 3)


def test_odd_terms_that_are_valid():
    owed = [100_000, 100_000]
    flows = [by_hand.payments(100_000, 120, rate / 12) for rate in (-0.005, 0.015)]
    expected = sum(
        by_hand.value(b, r / 12, f)[0] for b, r, f in zip(owed, (-0.005, 0.015), flows, strict=True)
    )
    assert case("odd-terms/negative-rate.csv").present_value == pytest.approx(expected, rel=1e-9)
    assert case("odd-terms/holiday.csv").per_loan["remaining"].tolist() == [6, 36]
    first = case("odd-terms/odd-first-period.csv").cash_flows.iloc[0]
    assert first["interest"] + first["principal"] == pytest.approx(0.995 * 333.78)
    with pytest.raises(InputError, match=r"line 3.*due within the month"):
        case("odd-terms/same-month.csv")


@st.composite
def contracts(draw):
    period, count = draw(st.sampled_from([1, 1, 3, 6, 12])), draw(st.integers(2, 24))
    only = draw(st.sampled_from([0, 0, 1, count - 1, count]))
    end = (
        draw(st.sampled_from([{}, {"balloon": 3000.0}, {"over": count + 9}]))
        if only < count
        else {}
    )
    shape = {"period": period, "deferral": draw(st.sampled_from([0, 0, 1, 7])), "only": only}
    return count, shape | {"equal": draw(st.booleans()), **end}


@given(
    st.lists(st.tuples(contracts(), st.floats(0, 0.3), st.floats(0, 0.99)), min_size=1, max_size=6)
)
def test_any_contract_at_any_age_equals_a_sum_by_hand(drawn):
    rows, expected = [], []
    for (count, shape), rate, gone in drawn:
        period, rate = shape["period"], round(rate, 4)
        x = (1 + rate * period / 12) ** (1 / period) - 1
        flows = by_hand.payments(10_000, count, x, **shape)
        age = int(gone * len(flows))
        expected.append(by_hand.value(by_hand.owed_after(10_000, x, flows, age), x, flows[age:]))
        rows.append(
            {
                "origination_date": format_month(END - age),
                "first_payment_date": format_month(END - age + shape["deferral"] + period),
                "term": count * period,
                "rate": rate,
                "frequency": {1: "monthly", 3: "Quarterly", 6: "semi-annual", 12: "yearly"}[period],
                "repayment": "equal principal" if shape["equal"] else "level",
                "interest_only_months": shape["only"] * period,
                "balloon": shape.get("balloon"),
                "amortisation_months": shape.get("over", 0) * period,
            }
        )
    history = read(tape(*rows), as_of="2025-12", term_unit="months", rate_unit="fraction").history
    held = projected(MODEL, history)
    for place, loan in enumerate(held.loans["loan_id"]):
        one = held.positions.schedules[[place]]
        flows = [float(one.payment(h)[0]) for h in range(1, int(one.remaining[0]) + 1)]
        found = by_hand.value(float(one.principal[0]), float(one.monthly_rate[0]), flows)
        assert found == pytest.approx(expected[int(loan[1:])], rel=1e-8)
    assert len(held.loans) == len(rows)


def level(owed, rate, months):
    return by_hand.payments(owed, months, rate / 12)


INSTALMENT = level(10_000, 0.12, 36)[0]


@pytest.mark.parametrize(
    ("terms", "rate", "flows"),
    [
        ({}, 0.12, by_hand.until_repaid(6000, 0.01, INSTALMENT, 24)),
        ({"current_rate": 0.12}, 0.12, by_hand.until_repaid(6000, 0.01, INSTALMENT, 24)),
        ({"current_rate": 0.05}, 0.05, level(6000, 0.05, 24)),
        ({"maturity_date": "2030-12"}, 0.12, level(6000, 0.12, 60)),
        ({"remaining_months": 60}, 0.12, level(6000, 0.12, 60)),
        ({"current_instalment": 500}, 0.12, by_hand.until_repaid(6000, 0.01, 500, 24)),
        ({"current_instalment": 100}, 0.12, by_hand.until_repaid(6000, 0.01, 100, 24)),
        (
            {"current_rate": 0.06, "current_instalment": 150, "maturity_date": "2030-12"},
            0.06,
            by_hand.until_repaid(6000, 0.005, 150, 60),
        ),
        ({"repayment": "interest_only"}, 0.12, by_hand.until_repaid(6000, 0.01, 60, 24)),
        ({"amortisation_months": 120, "current_rate": 0.06}, 0.06,
         by_hand.payments(6000, 24, 0.005, over=108)),
    ],
)  # fmt: skip
def test_todays_terms_on_a_reported_balance(terms, rate, flows):
    found = valued(tape({"balance": 6000, **terms}))
    expected = by_hand.value(6000, rate / 12, flows)
    assert (found.present_value, found.ecl_lifetime) == pytest.approx(expected, rel=1e-9)
    for warning, instalment in (("valued as a balloon", 100), ("repay the balance early", 500)):
        assert any(warning in w for w in found.warnings) == (instalment in terms.values())


def test_a_current_instalment_invents_no_principal():
    scheduled = valued(tape({})).balance
    assert valued(tape({"current_instalment": 600})).balance == pytest.approx(scheduled)
    old = {"origination_date": "2022-06", "maturity_date": "2026-06"}
    found = valued(tape(old | {"current_instalment": 300}, old))
    assert found.balance == pytest.approx(sum(300 / 1.01**h for h in range(1, 7)))
    assert found.not_valued["reason"].tolist() == ["extended, with no balance to go by"]


@pytest.mark.parametrize("balance", [10_000 * 24 / 36, 13_000 * 24 / 36])
def test_a_flat_rate_loans_balance_in_equal_steps_or_with_all_its_interest(balance):
    loan = {"rate": 0.1, "rate_basis": "flat"}
    found = valued(tape(loan | {"balance": balance}))
    assert (found.balance, found.present_value) == pytest.approx(
        (balance, valued(tape(loan)).present_value)
    )


def test_a_term_that_holds_its_deferral_is_known_by_the_maturity():
    dates = {"first_payment_date": "2026-01", "maturity_date": "2028-12"}
    found = valued(tape(dates | {"term": 48, "instalment": 374.27}))
    assert found.present_value == pytest.approx(11_636.50, abs=0.1)


def test_a_rewound_tape_says_that_it_lost_todays_terms():
    found = valued(tape({"current_rate": 0.2}, {"origination_date": "2026-01"}))
    assert any("today's terms cannot be dated" in warning for warning in found.warnings)


def test_a_quarterly_loans_balance_leaves_out_the_interest_since_its_last_instalment():
    loan = {"origination_date": "2025-10", "frequency": "quarterly", "instalment": 1004.62}
    scheduled, reported = valued(tape(loan)), valued(tape(loan | {"balance": 10_000}))
    assert (scheduled.balance, reported.balance) == pytest.approx((10_000, 10_000))
    assert reported.present_value == pytest.approx(scheduled.present_value, rel=1e-6)


def schedule_of(loan, first, flows):
    dates = [format_month(parse_month(first) + h) + "-15" for h in range(len(flows))]
    return pd.DataFrame({"loan_id": loan, "due_date": dates, "payment": flows})


def test_own_schedules_whole_or_only_what_is_to_come(tmp_path):
    flows = [0.0, 500.0, 0.0] * 7 + [0.0]
    flows[-1] = by_hand.owed_after(10_000, 0.01, flows, len(flows))
    owed = by_hand.owed_after(10_000, 0.01, flows, 12)
    loans = tape({"rate": None}, {"balance": owed}, {"balloon": 2000})
    own = pd.concat([schedule_of("L0", "2025-01", flows), schedule_of("L1", "2026-01", flows[12:])])
    found = valued(loans, own).per_loan
    expected = by_hand.value(owed, 0.01, flows[12:])
    for row in (0, 1):
        figures = found.loc[row, ["present_value", "ecl_lifetime"]].tolist()
        assert figures == pytest.approx(expected, rel=1e-8)
    alone = valued(loans[2:]).present_value
    assert found.loc[2, "present_value"] == pytest.approx(alone)
    save_reading(read(loans, own, as_of="2025-12"), tmp_path)
    stored = value_history(MODEL, load_reading(tmp_path).history, Params(**QUICK))
    assert stored.present_value == pytest.approx(2 * expected[0] + alone)


def test_a_schedule_that_does_not_repay_its_loan_or_cannot_be_read():
    with pytest.raises(InputError, match="does not repay its amount"):
        valued(tape({}), schedule_of("L0", "2025-01", [100] * 36))
    with pytest.raises(InputError, match=r'row 2, column "payment": "soon" is not a payment'):
        valued(tape({}), schedule_of("L0", "2025-01", ["100", "soon"]))


def test_a_schedule_that_is_cut_or_doubled_is_noticed():
    cut, whole = (
        schedule_of("L0", *part)
        for part in (("2026-01", [332.14] * 12), ("2025-01", [332.14] * 36))
    )
    with pytest.raises(InputError, match="far less than its terms leave owing"):
        valued(tape({}), cut)
    assert any("repay less" in w for w in valued(tape({"balance": 7056}), cut).warnings)
    with pytest.raises(InputError, match=r"row 37.*listed twice"):
        valued(tape({"rate": None}), pd.concat([whole, whole]))


def test_only_a_listed_loan_is_doubted_for_owing_more_than_its_schedule():
    """Both schedules repay 7,056. The third loan has none, and is as far above its terms."""
    own = pd.concat([schedule_of(name, "2026-01", [332.14] * 24) for name in ("L0", "L1")])
    found = valued(tape({"balance": 7400}, {"balance": 7420}, {"balance": 7420}), own)
    (doubt,) = (warning for warning in found.warnings if "repay less" in warning)
    assert doubt.startswith("The own schedules of 1 loan ")


def test_a_loan_with_its_own_schedule_is_not_taken_to_overpay():
    own = schedule_of("L0", "2026-01", level(10_000, 0.12, 36))
    loans = tape(*[{"origination_date": "2025-12"}] * 2)
    found = valued(loans, own, model=model_with(overpayment={"pace": 0.5}))
    first = found.cash_flows.iloc[0]
    assert first["partial_prepayments"] == pytest.approx(0.985 * 0.5 * INSTALMENT)


@pytest.mark.parametrize(("version", "segment"), [(2, "36"), (3, "42")])
def test_from_format_3_a_segments_term_includes_the_deferral(version, segment):
    segments = [flat_segment(name=str(term), term=term) for term in (36, 42)]
    loans = tape({"origination_date": "2025-12", "first_payment_date": "2026-07"})
    found = valued(loans, model=flat_model(segments=segments, format=version))
    assert found.per_loan["segment"].tolist() == [segment]


def test_a_whole_schedule_after_a_reset_bears_todays_rate():
    owed = by_hand.owed_after(10_000, 0.01, [INSTALMENT] * 12, 12)
    flows = level(owed, 0.18, 24)
    found = valued(
        tape({"current_rate": 0.18}), schedule_of("L0", "2025-01", [INSTALMENT] * 12 + flows)
    )
    assert found.present_value == pytest.approx(by_hand.value(owed, 0.015, flows)[0])


def test_currencies_are_chosen_or_converted():
    with pytest.raises(InputError, match=r"(?s)EUR and HUF.*--currency EUR.*exchange_rates"):
        case("two-currencies/t.csv")
    euros = case("two-currencies/t.csv", currency="eur")
    assert euros.balance == 10_000 and "1 loan in HUF" in euros.warnings[0]
    both = case("two-currencies/t.csv", exchange_rates={"EUR": 1, "HUF": 0.0025})
    assert both.present_value == pytest.approx(2 * euros.present_value)
    with pytest.raises(InputError, match="no rate for HUF"):
        case("two-currencies/t.csv", exchange_rates={"EUR": 1})
    path = CASES / "contracts" / "two-currencies" / "t.csv"
    checked = json.loads(rnpv("check", path, "--currency", "HUF", "--json").stdout)
    assert (checked["loans"]["left_out"], checked["amounts"]["read"]) == (1, 4_000_000)


def test_a_loan_in_default_is_valued_apart_and_the_balances_tie_out():
    found = case("defaulted-on-book/panel.csv", as_of=None)
    claim = 0.4 * 9300 * (1 + 0.1 / 12)
    expected = {"loans": 1, "balance": 9300, "expected_recovery": claim}
    assert found.defaulted == pytest.approx(expected | {"present_value": claim * by_hand.DISCOUNT})
    assert (found.balance, found.tie_out.total, found.tie_out.file) == (17_140, 26_440, 26_440)


def test_every_kind_of_balance_is_in_the_tie_out():
    loans = tape(
        {"balance": 7000},
        {},
        {"balance": 300, "status": "late", "event_date": "2025-11"},
        {"balance": 40, "status": "default", "event_date": "2025-03"},
        {"balance": 5, "status": "prepaid", "event_date": "2025-03"},
        {"balance": 0.6, "term": 6},
        {"balance": 0.07, "amount": -1},
    )
    tie = valued(loans, max_rejected_share=0.5).tie_out
    parts = (tie.performing - tie.from_schedule, tie.late, tie.defaulted, tie.not_valued, tie.file)
    assert parts == pytest.approx((7000, 300, 40, 5.67, 7345.67))


def test_delayed_recoveries_in_the_book_its_cash_and_a_price():
    timing = (0, 0, 0.25, 0.75)
    model, flows = model_with(workouts={"timing": timing}), level(10_000, 0.12, 36)
    found = valued(tape({"origination_date": "2025-12"}), model=model)
    expected = by_hand.value(10_000, 0.01, flows, timing)
    assert (found.present_value, found.ecl_lifetime) == pytest.approx(expected, rel=1e-9)
    assert found.cash_flows["recoveries"][:3].tolist() == pytest.approx([0, 0, 0.25 * 20.2])
    assert len(found.cash_flows) == 39
    quote = price(model, Loan.level(10_000, 36, rate=0.12), 0.06)[-1]
    assert (quote.mean, quote.sd, quote.expected_yield) == pytest.approx(
        (found.mean, found.sd, found.expected_yield)
    )
    failed = tape({"status": "default", "event_date": "2025-10", "balance": 1000, "recovery": 101})
    rest = valued(failed, model=model).defaulted["expected_recovery"]
    assert rest == pytest.approx(0.75 * 0.4 * 1010)


def test_overpayment_in_the_book_its_cash_and_a_price():
    model = model_with(overpayment={"pace": 0.5})
    flows = by_hand.until_repaid(10_000, 0.01, 1.5 * INSTALMENT, 36)
    found = valued(tape({"origination_date": "2025-12"}), model=model)
    assert found.present_value == pytest.approx(by_hand.value(10_000, 0.01, flows)[0], rel=1e-9)
    first = found.cash_flows.iloc[0]
    assert first["partial_prepayments"] == pytest.approx(0.985 * 0.5 * INSTALMENT)
    assert first["cpr"] == pytest.approx(
        1 - (0.985 / 0.995 * (10_100 - 1.5 * INSTALMENT) / (10_100 - INSTALMENT)) ** 12
    )
    loan = Loan.level(10_000, 36, rate=0.12)
    quote = price(model, loan, 0.06)[-1]
    assert quote.mean == pytest.approx(found.mean)
    assert quote.contractual_npv == pytest.approx(loan.contractual_npv(0.06))
    assert quote.contractual_npv - quote.default_loss - quote.prepayment_loss == pytest.approx(
        quote.mean
    )


@pytest.mark.parametrize(
    ("flags", "flows"),
    [
        ("--term 12 --frequency quarterly", by_hand.payments(1e4, 12, 1.03 ** (1 / 3) - 1, 3)),
        ("--term 24 --repayment equal_principal", by_hand.payments(1e4, 24, 0.01, equal=True)),
        ("--term 24 --deferral 6", by_hand.payments(1e4, 24, 0.01, deferral=6)),
        ("--term 24 --amortisation-months 60", by_hand.payments(1e4, 24, 0.01, over=60)),
        ("--term 24 --rate-basis flat", [12_400 / 24] * 24),
    ],
)
def test_a_new_loan_of_any_shape_is_priced(flags, flows):
    loan = ("--amount", 10_000, "--rate", 0.12, "--discount-rate", 0.06, "--loans", 1)
    result = rnpv("price", "--model", CASES / "model.json", *loan, *flags.split(), "--json")
    expected = by_hand.value(10_000, Loan(10_000, flows).monthly_rate, flows)[0] - 10_000
    assert json.loads(result.stdout)[-1]["mean"] == pytest.approx(expected, rel=1e-8)


def test_freddie_macs_multifamily_loans(real_data):
    """The publisher states $23.6bn. The later balances are read here with pandas alone."""
    path = real_data / "freddie-multifamily-1994-2016.zip"
    found = valued(path, as_of=None)
    assert (found.loans, round(found.balance, -6), found.tie_out.not_valued) == (2407, 23_593e6, 0)
    held = projected(MODEL, read(path, as_of="2015-03").history)
    ours = pd.Series(held.positions.schedules.balance(12), held.loans["loan_id"])
    rows = pd.read_csv(path, sep="|", dtype={"lnno": str}, index_col="lnno")
    stayed = rows.query("quarter == 'y16q1' and mrtg_status == 100 and code_int == 'FIX'")
    both = np.intersect1d(ours.index, stayed.index)
    assert ours[both].sum() == pytest.approx(stayed["amt_upb_endg"][both].sum(), rel=0.007)
