"""Contracts that contradict themselves, leave a doubt, or lie in columns that are not used."""

import datetime

import pandas as pd
import pytest

from builders import rnpv
from exports import fannie_mae, freddie_mac, read
from rnpv import InputError
from rnpv.basics.months import parse_month


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"balloon": 1300}, "more than the amount lent"),
        ({"balloon": 600, "repayment": "interest only"}, "leaves to the end"),
        ({"balloon": 100, "amortisation_months": 120}, "not what the months of amortisation"),
        ({"amortisation_months": 6}, "before its term"),
        ({"interest_only_months": 13}, "longer than the term"),
        ({"repayment": "balloon"}, "needs the balloon's size"),
        ({"first_payment_date": "2019-11"}, "before the loan's origination"),
        ({"maturity_date": "2019-11"}, "not after the month of origination"),
        ({"frequency": "now and then"}, "not a known frequency"),
        ({"repayment": "credit card"}, "revolving credit"),
        ({"maturity_date": "2021-01", "remaining_months": 5}, "does not lead to"),
        ({"current_rate": "-40%"}, "not a rate of"),
        ({"repayment": "linear", "rate": "", "instalment": 112}, "Give the rate"),
        ({"instalment": 112}, '"rate_basis" is flat'),
        ({"instalment": 12}, '"repayment" is interest_only'),
    ],
)
def test_terms_that_cannot_be_true_reject_their_loan(read_tape, terms, cause):
    reading = read_tape(dict.fromkeys(terms.keys() - {"rate"}, ""), terms, max_rejected_share=0.6)
    assert reading.history.loans["loan_id"].tolist() == ["L000"]
    assert cause in reading.rejected["reason"][0]


@pytest.mark.parametrize("trust", [None, "instalment", "rate"])
def test_no_trust_turns_a_quarterly_loan_into_a_monthly_one(read_tape, trust):
    with pytest.raises(InputError, match='"frequency" is quarterly') as error:
        read_tape({"instalment": 322.83}, trust=trust)
    assert "trust" not in str(error.value)


def test_the_instalment_settles_what_the_term_counts_and_otherwise_the_user_must(read_tape):
    quarterly = {"frequency": "quarterly"}
    for instalment, months in ((322.83, 12), (120.55, 36)):
        loans = read_tape(quarterly | {"instalment": instalment}, quarterly).history.loans
        assert loans["term"].tolist() == [months, months]
    for frequency in ("quarterly", "weekly"):
        with pytest.raises(InputError, match=f"term of 12 on a {frequency} loan.*term_unit"):
            read_tape({"frequency": frequency})
    assert read_tape(quarterly, term_unit="instalments").history.loans["term"][0] == 36
    by_date = read_tape(quarterly | {"maturity_date": "2023-01"})
    assert by_date.history.loans["term"][0] == 36


@pytest.mark.parametrize(
    ("column", "value"),
    [("Residual Value", 300), ("pay_freq", "Q"), ("ccy", "EUR"), ("product", "Interest Only"),
     ("final_payment", 300), ("weekly_payment", 25), ("days_past_due", 75),
     ("repayment", 106.62), ("amortisation", 120)],
)  # fmt: skip
def test_a_column_that_looks_like_a_contract_field_and_is_not_used_is_named(
    read_tape, column, value
):
    [warning] = read_tape({column: value}).quality.warnings
    assert f'column "{column}"' in warning


def test_a_mappings_own_words_and_the_columns_that_it_ignores(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "columns: {loan_id: id, origination_date: made, amount: lent, term: n, rate: r,"
        " status: s, event_date: e, frequency: f}\nstatuses: {active: [open]}\n"
        "words: {frequency: {quarterly: [4], monthly: [12]}}\nterm_unit: instalments\n"
        "interest_only_months: 6\nignore: [balloon_offer]\n"
    )
    loans = {"id": ["a", "b"], "f": [4, 12], "made": "2020-01", "lent": 100, "n": 8, "r": 0.1}
    frame = pd.DataFrame(loans).assign(s="open", e=None, balloon_offer=1)
    reading = read(frame, layout=str(tmp_path / "m.yaml"))
    found = reading.history.loans[["term", "payments", "amortising"]].to_numpy().tolist()
    assert found == [[24, 8, 6], [8, 8, 2]] and not reading.quality.warnings


def test_one_odd_term_does_not_decide_for_the_others(read_tape):
    with pytest.raises(InputError, match="term_unit"):
        read_tape(*({"frequency": "fortnightly", "term": term} for term in (26, 36, 48, 60)))
    assert read_tape({"frequency": "fortnightly", "term": 780}).history.loans["term"][0] == 360


def test_a_draft_reads_weeks_in_a_heading(tmp_path):
    (tmp_path / "t.csv").write_text(
        "Loan No,Start Date,Loan Amount,Term (weeks),Interest Rate,Weekly Payment,Status,Paid Off\n"
        "1,2025-12-15,1000,52,26%,21.89,Live,\n"
    )
    (tmp_path / "m.yaml").write_text(rnpv("check", tmp_path / "t.csv").stdout)
    loan = read(tmp_path / "t.csv", layout=str(tmp_path / "m.yaml")).history.loans.iloc[0]
    assert (loan["term"], loan["instalment"]) == pytest.approx((12, 21.89 * 52 / 12))


@pytest.mark.parametrize("date", ["9999-12-31", "2099-12-31"])
def test_a_placeholder_for_the_maturity_leaves_the_term(read_tape, date):
    reading = read_tape({"maturity_date": date})
    assert "maturity" not in reading.history.loans
    assert f'"{date}" read as blank' in " ".join(reading.quality.understood)


def test_files_in_different_currencies_are_not_added():
    loan = {
        "origination_date": "2020-01",
        "term": 12,
        "rate": 0.1,
        "status": "active",
        "event_date": None,
    }
    files = (pd.DataFrame([loan | {"loan_id": sign, "amount": f"{sign}100"}]) for sign in "€£")
    with pytest.raises(InputError, match="£ and €"):
        read(*files)


def test_cards_are_refused_by_name(read_tape):
    with pytest.raises(InputError, match='"product": "Overdraft" is revolving credit'):
        read_tape({"product": "Loan"}, {"product": "Overdraft"})
    cards = pd.DataFrame({"loan_id": ["a"], "credit_limit": 900, "balance": 50, "status": "active"})
    with pytest.raises(InputError, match=r'"credit_limit" and no term.*revolving credit'):
        read(cards)


def test_a_loan_that_is_yet_to_be_made_does_not_move_the_valuation_month(read_tape):
    now = pd.Period(datetime.date.today(), "M")
    reading = read_tape({"origination_date": now - 1}, {"origination_date": now + 2})
    assert reading.history.as_of == parse_month(str(now - 1))
    assert reading.quality.loans.after_as_of == 1


def panel(**changing):
    rows = {"month": ["2020-02", "2020-03", "2020-04"], "balance": [1100, 1000, 900]}
    terms = {
        "loan_id": "a",
        "origination_date": "2020-01",
        "amount": 1200,
        "term": 12,
        "rate": 0.12,
    }
    return pd.DataFrame(rows | terms | {"status": "active", "months_past_due": 0} | changing)


def test_a_panels_latest_terms_are_those_known_at_the_valuation_month():
    rows = panel(rate=[0.12, 0.06, 0.24], term=[12, 12, 30])
    then, now = (read(rows, as_of=month).history.loans.iloc[0] for month in ("2020-03", "2020-04"))
    assert (then["monthly_rate"], then["current_rate"], "maturity" in then) == (0.01, 0.005, False)
    assert (now["current_rate"], now["maturity"] - now["origination"]) == (0.02, 30)
    assert "maturity" not in read(panel(term=[11, 10, 9])).history.loans
    with pytest.raises(InputError, match="not what it was in the loan's first row"):
        read(panel(frequency=["monthly", "monthly", "quarterly"]))


@pytest.mark.slow
@pytest.mark.parametrize("agency", [fannie_mae, freddie_mac])
def test_the_agencies_modifications_are_followed(small_book, tmp_path, agency):
    *terms, path = agency(small_book, tmp_path)
    rows = pd.read_csv(path, sep="|", header=None, dtype=str)
    before = read(*terms, path).history
    loan = before.loans["loan_id"][before.loans["status"] == "active"].iloc[0]
    last = rows.index[rows[1 if agency is fannie_mae else 0] == loan][-1]
    changes = {8: "2.4", 18: "122035"} if agency is fannie_mae else {10: "2.4", 5: "120"}
    rows.loc[last, list(changes)] = list(changes.values())
    rows.to_csv(path, sep="|", header=False, index=False)
    found = read(*terms, path).history.loans.dropna(subset="maturity")
    assert found[["loan_id", "current_rate", "maturity"]].to_numpy().tolist() == [
        [loan, pytest.approx(0.002), parse_month("2035-12")]
    ]
