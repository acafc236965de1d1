"""The Lending Club layout, on synthetic rows and against the real files' own totals."""

import numpy as np
import pytest

from rnpv.data_params import DataParams
from rnpv.histories.read import read_history
from rnpv.histories.summary import summarise

SYNTHETIC_DOWNLOAD = """\
Notes offered by Prospectus
id,issue_d,funded_amnt,term,int_rate,installment,loan_status,desc,last_pymnt_d,total_rec_prncp,\
total_rec_int,recoveries,collection_recovery_fee
,Jan-10,1000, 36 months,12.00%,33.21,Charged Off,"one,
two",Nov-10,70,29.60,50,10
,Feb-10,1000, 36 months,12.00%,33.21,Charged Off,,,0,0,0,0

Loans that do not meet the credit policy
,Mar-10,1000, 36 months,12.00%,33.21,Does not meet the credit policy. Status:Fully Paid,,Mar-11,\
1000,100,0,0

Total amount funded in policy code 1: 3000
"""


def test_an_original_download_is_dated_by_cash(tmp_path):
    path = tmp_path / "LoanStats.csv"
    path.write_text(SYNTHETIC_DOWNLOAD)
    loans = read_history([path], DataParams()).history.loans
    assert loans.status.tolist() == ["default", "default", "prepaid"]
    assert (loans.event - loans.origination).tolist() == [4, 1, 12]
    np.testing.assert_array_equal(loans.recovery, [40, 0, np.nan])
    assert loans.loan_id.is_unique


def test_the_2007_to_2011_book(real_data):
    reading = read_history([real_data / "lending-club-2007-2011.csv.gz"], DataParams())
    summary, loans = summarise(reading), reading.history.loans
    counts = [summary["outcomes"][status] for status in ("default", "prepaid", "matured")]
    assert counts == [6431, 21140, 14964]
    assert summary["amount"] == 460_296_150
    assert (loans.cash_received - loans.amount).sum() == pytest.approx(50.27e6, abs=5e3)

    age, x = loans.event - loans.origination, loans.monthly_rate
    owed = loans.instalment * (1 + (1 - (1 + x) ** (age - loans.term)) / x)
    cash = (age - 1) * loans.instalment + loans.recovery.where(loans.status == "default", owed)
    assert (cash - loans.amount).sum() == pytest.approx(50.64e6, abs=2e4)


def test_the_2019_sample(real_data):
    path = real_data / "lending-club-2007-2018-sample.csv.gz"
    summary = summarise(read_history([path], DataParams()))
    found = summary["outcomes"]
    assert (summary["as_of"], summary["confirmation_months"]) == ("2019-03", 5)
    assert (found["default"], found["active"], found["late"]) == (243, 745, 32)
    assert found["prepaid"] + found["matured"] == 980
