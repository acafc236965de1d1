"""Left truncation, stated or noticed. The purged books are synthetic ones less their old exits."""

import numpy as np
import pandas as pd
import pytest

from exports import read
from rnpv import InputError
from rnpv.basics.months import format_month, parse_month
from rnpv.histories.purges import find_purge
from rnpv.histories.rewind import rewind
from rnpv.histories.summary import describe, summarise
from rnpv.histories.truncation import truncate
from rnpv.synthetic.book import Recipe, simulate

CUT = "2023-01"


@pytest.fixture(scope="module")
def book():
    return simulate(Recipe(loans=2500, months=96, seed=3))


@pytest.fixture(scope="module")
def sound(book):
    return read(book.tape()).history


def purged_tape(book):
    tape = book.tape()
    return tape[tape["status"].isin(["active", "late"]) | (tape["event_date"] >= CUT)]


def purged(history, mean_workout=0.0, strays=0.0):
    rng, loans = np.random.default_rng(0), history.loans
    workout = rng.exponential(mean_workout, len(loans)) * (loans["status"] == "default")
    kept = (loans["event"] + workout >= parse_month(CUT)) | (rng.random(len(loans)) < strays)
    return history.only(kept.to_numpy())


def test_a_stated_month_raises_the_entry_age_but_not_past_the_last_age(read_tape):
    reading = read_tape(
        {},
        {"status": "default", "event_date": "2020-03", "recovery": 500},
        {"status": "prepaid", "event_date": "2020-06"},
        {"origination_date": "2020-05"},
        {"origination_date": "2020-09"},
        observed_from="2020-06",
    )
    loans, summary = reading.history.loans, summarise(reading)
    assert loans["entry_age"].tolist() == [4, 2, 4, 0, 0]
    assert loans["recovery"][1] == 500
    # June to September twice, and June alone for the payoff.
    assert (summary["observed_from"], summary["loan_months"]) == ("2020-06", 9)
    assert "from 2020-06" in describe(reading)


def test_a_purged_tape_starts_at_the_cut_with_the_experience_of_the_whole_book(book):
    reading = read(purged_tape(book))
    assert reading.history.observed_from == parse_month(CUT)
    [warning] = reading.quality.warnings
    assert f"before {CUT}" in warning and "prepayments number 0," in warning
    assert '"data.observed_from"' in warning
    whole = read(book.tape(), observed_from=CUT)
    assert summarise(reading)["loan_months"] == summarise(whole)["loan_months"]


def test_an_earlier_month_overrules_the_finding(book):
    reading = read(purged_tape(book), observed_from="2000-01")
    assert not reading.history.loans["entry_age"].any() and not reading.quality.warnings
    assert truncate(reading.history)[1] is None


@pytest.mark.parametrize(("mean_workout", "strays"), [(0, 0), (12, 0), (0, 0.005), (12, 0.005)])
def test_stragglers_do_not_move_the_cut(sound, mean_workout, strays):
    history, warning = truncate(purged(sound, mean_workout, strays))
    assert history.observed_from == parse_month(CUT) and CUT in warning


def test_loans_paid_off_after_their_term_do_not_move_the_cut(sound):
    loans = sound.loans
    closed = loans["event"] + 6 * (loans["status"] == "matured")
    history = sound.only((closed >= parse_month(CUT)).to_numpy())
    assert find_purge(history).observed_from == parse_month(CUT)


def test_defaults_alone_date_the_cut_in_a_book_without_payoffs(sound):
    history = purged(sound.only((sound.loans["status"] != "prepaid").to_numpy()))
    assert abs(find_purge(history).observed_from - parse_month(CUT)) <= 1


def test_a_sound_book_is_left_alone_at_any_size_and_month(sound):
    assert truncate(sound)[0] is sound
    for step in (1, 10, 100):
        part = sound.only(np.arange(0, len(sound.loans), step))
        assert not any(find_purge(rewind(part, sound.as_of - back)) for back in range(0, 95, 6))


def test_loans_that_never_leave_when_young_are_no_purge(sound):
    loans = sound.loans
    stays = (loans["status"] == "active") | (loans["event"] - loans["origination"] > 24)
    assert find_purge(sound.only(stays.to_numpy())) is None


def test_payoffs_that_begin_while_defaults_carry_on_are_no_purge(sound):
    loans = sound.loans
    early_payoff = loans["status"].eq("prepaid") & (loans["event"] < parse_month(CUT))
    assert find_purge(sound.only(~early_payoff.to_numpy())) is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tape", "panel"])
def test_the_whole_file_decides_whatever_the_valuation_month(book, kind):
    data = purged_tape(book)
    if kind == "panel":
        panel = book.panel()
        data = panel[panel["loan_id"].isin(data["loan_id"])]
    history = read(data, as_of=CUT).history
    assert history.observed_from == parse_month(CUT)
    loans = history.loans
    unseen = (parse_month(CUT) - 1 - loans["origination"]).clip(lower=0)
    pd.testing.assert_series_equal(loans["entry_age"], unseen, check_names=False)
    with pytest.raises(InputError, match=f"as_of 2022-06 is before {CUT}"):
        read(data, as_of="2022-06")


def test_a_stated_month_after_the_data_is_refused(read_tape):
    with pytest.raises(InputError, match="as_of 2020-01 is before 2021-01"):
        read_tape({}, observed_from="2021-01")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "lending-club-2007-2011.csv.gz",
        "lending-club-2007-2018-sample.csv.gz",
        "sba-bay-area-1990-2016.csv.gz",
        "fannie-mae-sample.csv",
    ],
)
def test_no_real_book_seems_purged_at_any_month(real_data, name):
    history = read(real_data / name).history
    months = range(history.as_of, history.loans["origination"].min(), -3)
    assert history.observed_from is None
    assert [format_month(m) for m in months if find_purge(rewind(history, m))] == []
