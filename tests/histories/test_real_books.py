"""Publishers' files as they are, against the totals that are known of them."""

import pytest

from builders import ROOT, fit
from exports import read
from rnpv.histories.summary import summarise

pytestmark = pytest.mark.slow


def owing(history):
    owed = history.loans["balance"][history.loans["balance"] > 0]
    return len(owed), round(owed.sum(), 2)


def test_freddie_macs_multifamily_quarters(real_data):
    reading = read(real_data / "freddie-multifamily-1994-2016.zip")
    assert (reading.quality.rows.read, reading.quality.loans.used) == (338_445, 11_570)
    assert owing(reading.history) == (2_407, pytest.approx(23.593e9, abs=0.5e6))
    assert summarise(reading)["outcomes"]["default"] == 120
    assert reading.quality.warnings == ()


def test_allys_wide_file_of_payments(real_data):
    mapping = ROOT / "benchmarks" / "mappings" / "ally-auto-2017-wide.yaml"
    reading = read(real_data / "ally-auto-2017-wide.csv.gz", layout=str(mapping))
    assert (reading.quality.loans.read, reading.quality.amount.read) == (2_171, 35_797_137.58)
    assert owing(reading.history) == (924, 4_905_922.66)
    # Its Bad months are payment holidays, whose quick cures once passed for a recovery of 100%.
    assert max(z.mean for z in fit(reading.history).recoveries.states.values()) < 0.9


def test_fannie_maes_old_two_files(real_data):
    reading = read(real_data / "fannie-mae-2007-old-layout")
    assert (reading.quality.loans.used, reading.quality.loans.left_out) == (177, 9_823)
    assert owing(reading.history) == (23, pytest.approx(3_272_489, abs=0.5))
    assert summarise(reading)["outcomes"]["default"] == 25
