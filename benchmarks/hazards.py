"""One side of the hazard benchmark: `hazards.py same|full|statsmodels`.

`same` and `statsmodels` fit one model: rnpv's columns for age, term, segment and state, without
priors or effects of time. `full` is what the pipeline really fits. Each starts from one row per
loan.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from scipy import linalg

from rnpv import Params
from rnpv.estimation.calibrate import experience_of
from rnpv.estimation.cloglog import fit_cloglog
from rnpv.estimation.design import CAUSES, Design
from rnpv.estimation.fit_hazards import fit_hazards
from rnpv.estimation.fit_regimes import fit_regimes
from rnpv.estimation.mixed import Effect, Factor, fit_mixed
from rnpv.histories.counts import group_loans, last_age_at_risk
from rnpv.histories.history import History
from rnpv.histories.read import read_history
from rnpv.params import DataParams
from rnpv.runtime.threads import single_threaded
from rnpv.synthetic.book import Recipe, simulate

FLAT = 1e4


def columns(design: Design) -> np.ndarray:
    """By group and age, a basis for the effects that the data can tell apart without priors."""
    matrix = Factor(design.age, design.effects).matrix().toarray()
    _, sizes, axes = linalg.svd(matrix[design.age < design.term], full_matrices=False)
    kept = sizes > 1e-3 * sizes[0]
    return matrix @ axes[kept].T / sizes[kept] * np.sqrt(len(matrix))


@single_threaded
def on_cells(history: History, bad: pd.Series) -> dict[str, list[float]]:
    """Count, start from the pilot, and finish with lifelines."""
    experience = experience_of(history, Params())
    counts, design, results = experience.counts, experience.design, []
    basis, state = columns(design), bad.loc[counts.cells["month"].min() :].to_numpy(int)
    matrix = np.column_stack([np.tile(basis, (2, 1)), np.repeat([0, 1], len(basis))])
    for cause in CAUSES:
        sample = experience.finished_sample(cause)
        cell = sample.row + len(basis) * state[sample.month]
        events, trials = (
            np.bincount(cell, part, len(matrix)) for part in (sample.events, sample.trials)
        )
        used = np.flatnonzero(trials)
        factor = Factor(used, [Effect("all", matrix, FLAT, learn=False)])
        start = fit_mixed([factor], events[used], trials[used], -5.0).coefficients
        offset, prior = np.full(len(used), -5.0), np.full(len(start), FLAT)
        results += fit_cloglog(
            matrix[used], events[used], trials[used], offset, prior, start
        ).tolist()
    return {"coefficients": results}


def on_loan_months(history: History, bad: pd.Series, design: Design) -> dict[str, list[float]]:
    """A row for every loan and month, and a GLM for each cause."""
    import statsmodels.api as sm

    loans, last = history.loans, last_age_at_risk(history.loans, history.last_finished_month)
    loan = np.repeat(np.arange(len(loans)), last)
    age = np.arange(len(loan)) - np.repeat(np.cumsum(last) - last, last) + 1
    month, row = (
        loans["origination"].to_numpy()[loan] + age,
        design.first_row[group_loans(history)[1][loan]] + age - 1,
    )
    matrix = np.column_stack([columns(design)[row], bad.loc[month]])
    ends = loans["event"].to_numpy()[loan] == month
    failed, prepaid = (
        ends & (loans["status"] == s).to_numpy()[loan] for s in ("default", "prepaid")
    )
    could_prepay = ~failed & (age < loans["term"].to_numpy()[loan])
    family, results = (
        sm.families.Binomial(sm.families.links.CLogLog()),
        {"coefficients": [], "errors": []},
    )
    for event, rows in ((failed, slice(None)), (prepaid, could_prepay)):
        fit = sm.GLM(
            event[rows] * 1.0, matrix[rows], family, offset=np.full(len(event[rows]), -5.0)
        ).fit()
        results["coefficients"] += fit.params.tolist()
        results["errors"] += fit.bse.tolist()
        del fit
    return results


if __name__ == "__main__":
    side, book = sys.argv[1], simulate(Recipe(loans=50_000))
    history = read_history(book.tape(), DataParams()).history
    experience = experience_of(history, Params())
    regimes, design = fit_regimes(experience, Params()), experience.design
    start, results = time.perf_counter(), {}
    if side == "full":
        fit_hazards(experience_of(history, Params()), regimes)
    else:
        results = (
            on_cells(history, book.bad)
            if side == "same"
            else on_loan_months(history, book.bad, design)
        )
    print(json.dumps({"seconds": time.perf_counter() - start, **results}))
