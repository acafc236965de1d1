"""The fitted hazards as tables for the report."""

import numpy as np
import pandas as pd
from scipy import sparse

from rnpv.basics.arrays import BAD, GOOD, STATES
from rnpv.estimation.cloglog import nelson_aalen
from rnpv.estimation.design import Cause, Design
from rnpv.estimation.experience import Experience
from rnpv.estimation.hazards import RATIO_AGE, STATE_EFFECT, Group
from rnpv.estimation.regimes import Regimes
from rnpv.estimation.regression import Regression
from rnpv.histories.counts import Counts
from rnpv.model.market import blend, state_weights

MIN_AT_RISK = 30


def describe_groups(counts: Counts, design: Design) -> tuple[Group, ...]:
    """Each segment with its experience."""
    cells = counts.finished
    totals = cells.groupby("group")[["at_risk", "defaults", "prepayments"]].sum()
    seen = cells.groupby([design.term[design.rows(cells)], "age"])["at_risk"].sum()
    oldest = dict(seen.index[seen >= MIN_AT_RISK].tolist())
    totals = totals.reindex(counts.groups.index, fill_value=0).assign(term=counts.groups["term"])
    return tuple(
        Group(counts.name(g), counts.where(g), months, defaults, prepayments, oldest.get(term, 0))
        for g, (months, defaults, prepayments, term) in enumerate(totals.to_numpy().tolist())
    )


def ratio_table(
    cause: Cause, fit: Regression, groups: tuple[Group, ...], regimes: Regimes
) -> pd.DataFrame:
    """`Hazards.ratios` for one hazard."""
    design, good = fit.terms.design, fit.in_state(GOOD)
    rows = design.first_row + np.minimum(design.term[design.first_row], RATIO_AGE) - 1
    largest = int(np.argmax([group.loan_months for group in groups]))
    contrasts = sparse.vstack(
        [fit.in_state(BAD)[[0]] - good[[0]], good[rows] - good[np.full(len(rows), rows[largest])]],
        format="csr",
    )
    table = pd.DataFrame(
        {
            "cause": cause,
            "effect": [STATE_EFFECT, *(group.name for group in groups)],
            "against": ["Good state", *[groups[largest].name] * len(groups)],
            "ratio": np.exp(contrasts @ fit.fit.coefficients),
            "se": fit.error(contrasts),
        }
    )
    return table.drop(index=[largest + 1] if regimes.two_states else [0, largest + 1])


def term_table(
    cause: Cause, state: int, fit: Regression, curves: pd.DataFrame, experience: Experience
) -> pd.DataFrame:
    """`Hazards.by_term` for one hazard and state."""
    design, cells = experience.design, experience.finished_sample(cause)
    at_risk_in = experience.counts.cells["at_risk"].to_numpy()[cells.used]
    # A month's loans are shared between the states by their chances, and its events by the
    # chances times the hazards.
    by_state = np.array([curves[f"{cause}_{name}"].to_numpy()[cells.row] for name in STATES])
    p_bad = fit.terms.p_bad[cells.month]
    weight, share = state_weights(p_bad)[state], by_state[state] / (blend(p_bad, by_state) + 1e-300)
    at_risk, events, expected = (
        np.bincount(cells.row, weight * values, len(design.age))
        for values in (
            at_risk_in,
            cells.events * share,
            at_risk_in * by_state[state] * np.exp(fit.lasting(cells)),
        )
    )
    # One mix of segments for every age and state, so that the curves differ by those alone.
    mix = (np.bincount(design.group[cells.row], at_risk_in, len(design.first_row)) + 1e-3)[
        design.group
    ]
    hazard = curves[f"{cause}_{STATES[state]}"].to_numpy()
    keys, row = np.unique(np.stack([design.term, design.age]), axis=1, return_inverse=True)
    average = sparse.csr_array((mix / np.bincount(row, mix)[row], (row, np.arange(len(row)))))
    table = pd.DataFrame(
        {
            "cause": cause,
            "term": keys[0],
            "state": STATES[state],
            "age": keys[1],
            "at_risk": np.bincount(row, at_risk),
            "events": np.bincount(row, events),
            "hazard": average @ hazard,
            "se": fit.error(average @ fit.in_state(state)),
        }
    )
    fitted = np.bincount(row, expected) / table["at_risk"].clip(lower=1e-6)
    table["cumulative"] = fitted.groupby(keys[0]).cumsum()
    table["nelson_aalen"] = np.concatenate(
        [
            nelson_aalen(ages["events"].to_numpy(), ages["at_risk"].to_numpy())
            for _, ages in table.groupby("term")
        ]
    )
    return table


def past_table(fits: dict[Cause, Regression], experience: Experience) -> pd.DataFrame:
    """`Hazards.past`."""
    columns = {"month": experience.months["month"]}
    for cause, fit in fits.items():
        # Against its own average, since only that much of the slow level is told by the data.
        moves = fit.contrasts(fit.terms.slow_level)
        columns[cause] = np.exp(fit.slow_level)
        columns[f"{cause}_se"] = fit.error(sparse.csr_array(moves - moves.mean(axis=0)))
        columns[f"{cause}_season"] = np.exp(fit.values(fit.terms.season))
    return pd.DataFrame(columns)
