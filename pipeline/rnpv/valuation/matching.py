"""Which of a model's segments each loan belongs to."""

import numpy as np

from rnpv.basics.arrays import Ints
from rnpv.histories.counts import group_loans
from rnpv.histories.history import SEGMENT_PREFIX, History
from rnpv.model import Model

UNMATCHED = -1


def match_segments(model: Model, history: History) -> Ints:
    """Each loan's position in `model.segments`, or UNMATCHED. The first match wins."""
    groups, group = group_loans(history)
    groups = groups.rename(columns=lambda column: column.removeprefix(SEGMENT_PREFIX))
    matched = np.full(len(groups), UNMATCHED)
    # Each distinct value is tested once for each segment, not once for each group.
    values = {column: groups[column].factorize() for column in groups}
    for position, segment in enumerate(model.segments):
        fits = matched == UNMATCHED
        for column in segment.where:
            if column not in values:
                fits[:] = False
                break
            codes, distinct = values[column]
            fits &= np.array([segment.admits({column: value}) for value in distinct], bool)[codes]
        matched[fits] = position
    return matched[group]
