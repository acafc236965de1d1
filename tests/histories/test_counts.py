from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from rnpv.histories.counts import count_cells, group_loans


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
