from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rnpv.histories.counts import count_cells, group_loans, term_bands


@pytest.mark.slow
def test_cells_equal_a_count_loan_by_loan(fitted):
    loans = fitted.history.loans.iloc[::8].copy()
    loans["entry_age"] = np.random.default_rng(0).choice([0, 0, 5, 70], len(loans))
    history = replace(fitted.history, loans=loans)
    expected = Counter()
    for loan, group in zip(loans.itertuples(), group_loans(history)[1], strict=True):
        for age in range(loan.entry_age + 1, loan.term + 1):
            month = loan.origination + age
            if month <= min(loan.event, history.as_of):
                ends = month == loan.event
                expected[group, age, month, "at_risk"] += 1
                expected[group, age, month, "defaults"] += ends and loan.status == "default"
                expected[group, age, month, "prepayments"] += ends and loan.status == "prepaid"
    cells = count_cells(history).cells.set_index(["group", "age", "month"])
    assert cells[["at_risk", "defaults", "prepayments"]].stack().to_dict() == dict(expected)


@pytest.mark.parametrize(
    ("terms", "bands"),
    [
        ([12, 24, 36, 48, 60, 72, 84], 7),
        ([36, 36, 35, 37, 60, 60, 61], 2),
        (range(1, 91), 7),
    ],
)
def test_near_terms_share_a_band(terms, bands):
    table = term_bands(pd.Series(terms))
    assert table["term"].nunique() == bands
    assert ((table["shortest"] <= table.index) & (table.index <= table["term"])).all()
    distinct = table.drop_duplicates().sort_values("term")
    assert (distinct["shortest"].to_numpy()[1:] > distinct["term"].to_numpy()[:-1]).all()
