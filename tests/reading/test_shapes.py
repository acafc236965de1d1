"""One synthetic book in every shape, and what each shape can get wrong."""

import numpy as np
import pandas as pd
import pytest

from builders import ROOT, value_history
from exports import read
from loan_fixtures import SAME, assert_same_loans
from rnpv import InputError, Params
from rnpv.basics.months import format_month, parse_month
from rnpv.contracts.schedules import LevelSchedules
from rnpv.estimation.calibrate import calibrate
from rnpv.reading.shapes.names import dates_in
from rnpv.synthetic.book import Recipe, simulate
from shapes import TERMS, ages, ledger_of, quarterly, wide


@pytest.fixture(scope="module")
def panel(small_book):
    return small_book.panel()[[*TERMS, "month", "months_past_due", "status", "recovery"]]


@pytest.fixture(scope="module")
def monthly(panel):
    return read(panel)


def assert_same_book(found, expected):
    assert_same_loans(found, expected)
    recoveries = (reading.history.loans["recovery"] for reading in (found, expected))
    np.testing.assert_allclose(*recoveries, atol=0.011)
    assert found.quality.warnings == expected.quality.warnings == ()


def test_a_tape_and_a_panel(small_book, monthly):
    assert_same_loans(monthly, read(small_book.tape()[[*TERMS, "status", "event_date"]]))


@pytest.mark.parametrize("name", ["loans_{0}-{1}.csv", "{0}/{1}/book.csv"])
def test_snapshots(panel, monthly, tmp_path, name):
    for month, rows in panel.groupby("month"):
        path = tmp_path / name.format(*month.split("-"))
        path.parent.mkdir(parents=True, exist_ok=True)
        rows.drop(columns="month").to_csv(path, index=False)
    assert_same_book(read(tmp_path), monthly)


def test_a_wide_file(panel, monthly, tmp_path):
    table = wide(panel, panel["month"])
    total = table.sum(numeric_only=True).to_frame().T.assign(loan_id="Total")
    pd.concat([table, total]).to_csv(tmp_path / "wide.csv", index=False)
    assert_same_book(read(tmp_path / "wide.csv"), monthly)


def mapping(folder, extra, columns):
    names = {name: name for name in TERMS[:-1]} | columns
    statuses = {s: [s] for s in ("active", "late", "default", "prepaid", "matured")}
    (folder / "m.yaml").write_text(f"{extra}\ncolumns: {names}\nstatuses: {statuses}\n")
    return str(folder / "m.yaml")


@pytest.mark.parametrize("shape", ["long", "wide"])
@pytest.mark.parametrize("start", ["origination", "2000-01"])
def test_months_as_whole_numbers(panel, monthly, tmp_path, shape, start):
    counted = panel["month"].map(parse_month) - parse_month("2000-01")
    period = ages(panel) if start == "origination" else counted
    names = ["months_past_due", "status", "recovery"]
    if shape == "wide":
        table, columns = wide(panel, period), {name: f"{name}_*" for name in names}
    else:
        table, columns = panel.assign(month=period), {name: name for name in [*names, "month"]}
    extra = f"period_zero: {start}\n" + "shape: wide" * (shape == "wide")
    table.to_csv(tmp_path / "t.csv", index=False)
    assert_same_book(read(tmp_path / "t.csv", layout=mapping(tmp_path, extra, columns)), monthly)


def test_a_ledger(panel, monthly):
    found = read(panel[TERMS].drop_duplicates(), ledger_of(panel))
    assert_same_book(found, monthly)
    assert found.history.roll_rates == monthly.history.roll_rates


def test_a_ledger_at_an_earlier_month(panel):
    month = sorted(panel["month"].unique())[-20]
    found = read(panel[TERMS].drop_duplicates(), ledger_of(panel), as_of=month).history.loans
    pd.testing.assert_frame_equal(found[SAME], read(panel, as_of=month).history.loans[SAME])


def test_a_panel_of_payments_and_balances(panel, monthly):
    cash = ledger_of(panel).assign(month=lambda rows: rows["date"].str[:7])
    paid = cash[cash["type"] == "repayment"].set_index(["loan_id", "month"])["amount"]
    loan = LevelSchedules.repaying(panel["amount"], panel["rate"] / 12, panel["term"])
    owed = loan.balance((ages(panel) - panel["months_past_due"]).to_numpy())
    rows = panel.join(paid.rename("payment"), on=["loan_id", "month"]).assign(
        balance=np.where(panel["status"].isin(["active", "late"]), owed.round(2), 0)
    )
    rows.loc[panel["status"] == "default", "balance"] = 0
    assert_same_loans(read(rows.drop(columns=["status", "months_past_due"])), monthly)


@pytest.mark.slow
def test_a_quarterly_panel_gives_the_same_states_and_value():
    panel = simulate(Recipe(loans=20_000, seed=3)).panel()
    params = Params(valuation={"paths": 1000}, scenarios=[])
    fits = [calibrate(read(rows).history, params) for rows in (panel, quarterly(panel))]
    by_month, by_quarter = (value_history(fit.model, fit.history, params) for fit in fits)
    assert abs(by_quarter.present_value - by_month.present_value) < 0.003 * by_month.balance
    bad = pd.concat([fit.regimes.months.set_index("month")["p_bad"] > 0.5 for fit in fits], axis=1)
    assert bad.iloc[:, 0].any()
    assert (bad.iloc[:, 0] == bad.iloc[:, 1]).mean() > 0.95


def test_events_lie_in_their_quarter_and_in_no_particular_month_of_it():
    folder = ROOT / "tests" / "cases" / "files" / "quarterly-panel"
    found = read(folder / "quarterly.csv.gz")
    loans, true = found.history.loans, read(folder / "same_loans_monthly.csv").history.loans
    ended = loans["status"].isin(["default", "prepaid"])
    assert (loans["event"] // 3 == true["event"] // 3).all()
    assert (loans["status"] != true["status"]).mean() < 0.01
    assert np.bincount(loans["event"][ended] % 3).min() > 0.27 * ended.sum()
    assert not loans["entry_age"].any()
    assert found.quality.warnings == ()


def test_a_month_between_two_reports_falls_back_on_the_earlier(panel):
    month = sorted(quarterly(panel)["month"].unique())[-4]
    found = read(quarterly(panel), as_of=format_month(parse_month(month) + 1))
    assert format_month(found.history.as_of) == month
    assert "has no report" in found.quality.warnings[0]


def account(*payments, months=14, kinds=None, **loan):
    """A loan of 12,000 over 24 months at 12%, whose instalment is 564.88, beside one that pays."""
    terms = {"origination_date": "2020-01", "amount": 12_000, "term": 24, "rate": 0.12}
    start = parse_month("2020-01")
    rows = [
        ("A", age, paid, (kinds or {}).get(age, "payment"))
        for age, paid in enumerate(payments, 1)
        if paid
    ]
    rows += [("B", age, 470.73, "payment") for age in range(1, min(months, 24) + 1)]
    rows += [("C", months, 1.0, "payment")] * (months > 24)
    ledger = pd.DataFrame(rows, columns=["loan_id", "date", "amount", "type"])
    others = [{"loan_id": "B", **terms, "amount": 10_000}, {"loan_id": "C", **terms}][
        : 1 + (months > 24)
    ]
    loans = pd.DataFrame([{"loan_id": "A", **terms, **loan}, *others])
    found = read(loans, ledger.assign(date=(start + ledger["date"]).map(format_month)))
    one = found.history.loans.set_index("loan_id").loc["A"]
    return one["status"], one["event"] - start, one


DUE = 564.88


@pytest.mark.parametrize(
    ("payments", "status", "age"),
    [
        ([DUE] * 14, "active", 14),
        ([540] * 14, "active", 14),
        ([DUE] * 12, "late", 13),
        ([DUE] * 4 + [0, 0, 3 * DUE] + [DUE] * 7, "active", 14),
        ([DUE] * 4 + [0, 0] + [DUE] * 8, "active", 14),
        ([2 * DUE, 0] * 7, "active", 14),
        ([DUE] * 4, "default", 5),
        ([DUE] * 3 + [4000], "default", 5),
        ([DUE] * 3 + [4000] + [380] * 10, "active", 14),
        ([DUE] * 4 + [10_295.50], "prepaid", 5),
        ([DUE] * 4 + [10_240], "prepaid", 5),
        ([DUE] * 4 + [9_990], "prepaid", 5),
        ([], "default", 1),
    ],
)
def test_what_the_cash_says_of_a_loan(payments, status, age):
    assert account(*payments)[:2] == (status, age)


def test_a_lump_sum_lowers_the_balance():
    scheduled = float(LevelSchedules.repaying(12_000, 0.01, 24).balance(14))
    loan = account(*[DUE] * 12, DUE + 1000, DUE)[2]
    assert loan["balance"] == pytest.approx(scheduled - 1010, abs=0.1)


def test_cash_after_default_is_a_recovery_unless_the_loan_cures():
    assert account(*[DUE] * 4, *[0] * 6, 5000)[2]["recovery"] == 5000
    cured = account(*[DUE] * 4, *[0] * 5, 6 * DUE, *[DUE] * 4)[2]
    assert (cured["status"], cured["cured"]) == ("default", True)


def test_a_reversal_takes_a_payment_back():
    assert account(*[DUE] * 13, DUE, kinds={14: "reversal"})[0] == "late"
    assert account(*[DUE] * 4, 10_295.50, -10_295.50)[0] == "default"


def test_a_loan_that_always_pays_a_month_behind_matures():
    assert account(0, *[DUE] * 24, months=30)[:2] == ("matured", 24)


def test_an_instalment_that_is_never_made_up_is_the_exposure():
    status, _, loan = account(*[DUE] * 5, 0, *[DUE] * 18, months=30)
    assert (status, loan["exposure"]) == ("default", pytest.approx(DUE, rel=0.02))


def test_only_a_large_write_off_is_a_default():
    assert account(*[DUE] * 5, 15, *[DUE] * 8, kinds={6: "write-off"})[0] == "active"
    assert account(*[DUE] * 12, 6000, kinds={13: "write-off"})[:2] == ("default", 13)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rows: rows[rows["date"] != "2024-03-15"], "have a payment in 2024-03"),
        (lambda rows: rows[rows["loan_id"].str[-1] > "2"], "no row at all for"),
        (lambda rows: rows.assign(amount=100 * rows["amount"]), "100.00 times the instalment"),
        (lambda rows: rows.assign(result="Failed"), 'rows marked "Failed" would count as cash'),
        (lambda rows: rows.assign(type="disbursement"), "no payment of any loan"),
    ],
)
def test_a_ledger_that_would_give_false_arrears_is_refused(panel, spoil, cause):
    with pytest.raises(InputError, match=cause):
        read(panel[TERMS].drop_duplicates(), spoil(ledger_of(panel)))


def test_quarterly_instalments_and_an_unpaid_balloon():
    quarter = float(LevelSchedules.repaying(12_000, 0.03, 8).instalment.item())
    terms = {"frequency": "quarterly", "instalment": round(quarter, 2)}
    assert account(*[0, 0, quarter] * 4, **terms)[:2] == ("active", 14)
    assert account(*[0, 0, quarter] * 2, **terms)[:2] == ("default", 9)
    assert account(*[120] * 23, months=25, repayment="interest_only")[:2] == ("late", 24)


def test_a_ledger_that_stops_in_mid_month_is_refused(panel):
    ledger = ledger_of(panel)
    cut = ledger[(ledger["date"] < ledger["date"].max()) | (np.arange(len(ledger)) % 3 == 0)]
    with pytest.raises(InputError, match="If the data stops in mid-month, set as_of"):
        read(panel[TERMS].drop_duplicates(), cut)


def test_a_ledger_that_starts_late_puts_no_loan_in_arrears_for_that(panel, monthly):
    ledger, start = ledger_of(panel), sorted(panel["month"].unique())[30]
    kept = (ledger["date"] > start) | (np.arange(len(ledger)) == 5)  # and one stray row before
    found = read(panel[TERMS].drop_duplicates(), ledger[kept])
    loans = found.history.loans.set_index("loan_id")
    true = monthly.history.loans.set_index("loan_id").loc[loans.index]
    assert (loans["status"] == true["status"]).mean() > 0.97
    assert found.quality.loans.left_out > 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"type": "interest"}, 'row 1, column "type": no meaning is known for "interest"'),
        ({"amount": "12..5"}, 'column "amount": "12..5" is not a number'),
        ({"date": "2020-13-01"}, "is not a possible date"),
    ],
)
def test_a_bad_row_of_a_ledger_stops_the_run(panel, change, cause):
    ledger = ledger_of(panel).astype(str).reset_index(drop=True)
    ledger.loc[0, list(change)] = list(change.values())
    with pytest.raises(InputError, match=cause):
        read(panel[TERMS].drop_duplicates(), ledger)


def test_spark_says_that_it_does_not_read_a_ledger(panel):
    with pytest.raises(InputError, match="Spark does not read this shape"):
        read(panel[TERMS].drop_duplicates(), ledger_of(panel), engine="spark")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("loans_2025-10.csv", ["2025-10-01"]),
        ("book20251031.csv", ["2025-10-31"]),
        ("31.10.2025 Bestand.xlsx", ["2025-10-31"]),
        ("Portfolio Okt 2025.xlsx", ["2025-10-01"]),
        ("year=2025/month=3/part-0.parquet", ["2025-03-01"]),
        ("tape_2025Q3.csv", ["2025-09-01"]),
        ("tape Dec 31 2025.csv", ["2025-12-31"]),
        ("tape_28Feb25", ["2025-02-28"]),
        ("tape_28022025", ["2025-02-28"]),
        ("tape_20250131235959", ["2025-01-31"]),
        ("Nov 30", []),
        ("Dec-24", ["2024-12-01"]),
        ("01.02.2025.csv", []),
        ("portfolio 2025.csv", []),
        ("part-00012.csv", []),
    ],
)
def test_dates_in_names(name, expected):
    assert [date.isoformat() for date in dates_in(name)] == expected
