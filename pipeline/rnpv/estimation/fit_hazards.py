"""Default and prepayment as discrete-time competing risks."""

import numpy as np
import pandas as pd
from scipy import sparse

from rnpv.basics.arrays import BAD, GOOD, STATES, Floats
from rnpv.basics.phrases import count_of, listing, quoted
from rnpv.estimation.cloglog import nelson_aalen
from rnpv.estimation.design import CAUSES, Cause, Design, build_design, sample_for
from rnpv.estimation.drift import Drift, fit_drift
from rnpv.estimation.error_factors import hazard_error
from rnpv.estimation.hazards import RATIO_AGE, STATE_EFFECT, Group, Hazards
from rnpv.estimation.mixed import probability
from rnpv.estimation.regimes import Regimes
from rnpv.estimation.regression import Regression, fit_regression
from rnpv.histories.counts import Counts
from rnpv.model.market import blend, state_weights
from rnpv.runtime.threads import single_threaded

MIN_AT_RISK = 30
THIN_DEFAULTS = 10
SIZE_EFFECT_SD = 0.1
NOTABLE_DRIFT = 0.05


@single_threaded
def fit_hazards(counts: Counts, regimes: Regimes) -> Hazards:
    """Fit λ and μ on the finished months, with the smoothed state probabilities as weights."""
    design, p_bad = build_design(counts), regimes.months["p_bad"].to_numpy()
    fits = {c: fit_regression(sample_for(c, counts, design), design, p_bad) for c in CAUSES}
    curves = pd.DataFrame({"group": design.group, "age": design.age})
    for index, state in enumerate(STATES):
        default, prepayment = (probability(fits[cause].predictor(index)) for cause in CAUSES)
        curves[f"default_{state}"] = default
        # Fitted on those who did not default, so λ + μ cannot pass 1.
        curves[f"prepayment_{state}"] = prepayment * (1 - default) * (design.age < design.term)
        for cause, fit in fits.items():
            curves[f"{cause}_{state}_se"] = fit.error(fit.in_state(index))
    groups = _groups(counts, design)
    in_cells = {cause: _cell_hazards(cause, curves, counts, design, p_bad) for cause in CAUSES}
    sizes = {str(cause): _size_effect(cause, in_cells[cause], counts) for cause in CAUSES}
    drifts = {str(cause): _drift(cause, in_cells[cause], counts) for cause in CAUSES}
    levels = {cause: drift.forecast for cause, drift in drifts.items()}
    states = range(2) if regimes.two_states else [GOOD]
    return Hazards(
        groups=groups,
        curves=curves,
        ratios=pd.concat([_ratios(c, fits[c], groups, regimes) for c in CAUSES], ignore_index=True),
        by_term=pd.concat(
            [_by_term(c, s, fits[c], curves, counts, p_bad) for c in CAUSES for s in states],
            ignore_index=True,
        ),
        size_effects=sizes,
        errors={c: hazard_error(fit, groups, sizes[c]["se"], drifts[c]) for c, fit in fits.items()},
        levels=levels,
        warnings=_cautions(groups, levels),
    )


def _cell_hazards(
    cause: Cause, curves: pd.DataFrame, counts: Counts, design: Design, p_bad: Floats
) -> Floats:
    """The fitted hazard of each finished cell, in its month's smoothed state."""
    cells = counts.finished
    by_state = [curves[f"{cause}_{state}"].to_numpy()[design.rows(cells)] for state in STATES]
    return np.asarray(blend(p_bad[cells["month"] - counts.cells["month"].min()], by_state))


def _drift(cause: Cause, hazard: Floats, counts: Counts) -> Drift:
    cells = counts.finished
    month = cells["month"] - cells["month"].min()
    actual, expected = (
        np.bincount(month, events).astype(float)
        for events in (cells[cause + "s"], hazard * cells["at_risk"])
    )
    return fit_drift(actual, expected, counts.as_of - int(cells["month"].max()))


def _size_effect(cause: Cause, hazard: Floats, counts: Counts) -> dict[str, float]:
    """How much more the average unit of money is exposed than the average loan.

    Value is money, so where large loans behave unlike small ones a hazard by count misvalues the
    book. The ratio is shrunk towards 1, so that a few very large loans cannot set it.
    """
    cells = counts.finished
    events = cells[cause + "s"].sum()
    if not events:
        return {"ratio": 1.0, "se": 0.0}
    mean, square = (
        hazard @ cells[column] / (hazard @ cells["at_risk"])
        for column in ("amount", "amount_squared")
    )
    variance = max(square / mean**2 - 1, 0.0) / events
    trust = SIZE_EFFECT_SD**2 / (SIZE_EFFECT_SD**2 + variance)
    ratio = (cells[f"{cause}_amount"].sum() / events / mean) ** trust
    return {"ratio": float(ratio), "se": float(np.sqrt(trust * variance))}


def _groups(counts: Counts, design: Design) -> tuple[Group, ...]:
    cells = counts.finished
    totals = cells.groupby("group")[["at_risk", "defaults", "prepayments"]].sum()
    seen = cells.groupby([design.term[design.rows(cells)], "age"])["at_risk"].sum()
    oldest = dict(seen.index[seen >= MIN_AT_RISK].tolist())
    totals = totals.reindex(counts.groups.index, fill_value=0).assign(term=counts.groups["term"])
    return tuple(
        Group(counts.name(g), counts.where(g), months, defaults, prepayments, oldest.get(term, 0))
        for g, (months, defaults, prepayments, term) in enumerate(totals.to_numpy().tolist())
    )


def _ratios(
    cause: Cause, fit: Regression, groups: tuple[Group, ...], regimes: Regimes
) -> pd.DataFrame:
    design, good = fit.design, fit.in_state(GOOD)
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


def _by_term(
    cause: Cause, state: int, fit: Regression, curves: pd.DataFrame, counts: Counts, p_bad: Floats
) -> pd.DataFrame:
    design, cells = fit.design, counts.finished
    weight = state_weights(p_bad)[state][cells["month"] - counts.cells["month"].min()]
    at_risk, events = (
        np.bincount(design.rows(cells), weight * cells[column], len(design.age))
        for column in ("at_risk", cause + "s")
    )
    # One mix of segments for every age and state, so that the curves differ by those alone.
    mix = (np.bincount(cells["group"], cells["at_risk"], len(design.first_row)) + 1e-3)[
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
    fitted = np.bincount(row, at_risk * hazard) / table["at_risk"].clip(lower=1e-6)
    table["cumulative"] = fitted.groupby(keys[0]).cumsum()
    table["nelson_aalen"] = np.concatenate(
        [
            nelson_aalen(ages["events"].to_numpy(), ages["at_risk"].to_numpy())
            for _, ages in table.groupby("term")
        ]
    )
    return table


def _cautions(groups: tuple[Group, ...], levels: dict[str, tuple[float, ...]]) -> tuple[str, ...]:
    cautions = [
        f"Lately {cause}s have run {abs(path[0] - 1):.0%} {'above' if path[0] > 1 else 'below'} "
        "the fitted hazards, by more than age, mix and state explain. Forecasts start from that "
        "level."
        for cause, path in levels.items()
        if abs(path[0] - 1) >= NOTABLE_DRIFT
    ]
    reach = sorted({(int(group.where["term"]), group.observed_age) for group in groups})
    short = [
        f"past age {age} for {term}-month loans" if age else f"at every age for {term}-month loans"
        for term, age in reach
        if age < 0.9 * term
    ]
    if short:
        cautions.append(
            f"Hazards are extrapolated {listing(short)}: fewer than {MIN_AT_RISK} loans were seen "
            "at those ages."
        )
    thin = [group.name for group in groups if group.defaults < THIN_DEFAULTS]
    if thin:
        cautions.append(
            f"Hazards lean on the rest of the book in {count_of(len(thin), 'segment')} with "
            f"fewer than {THIN_DEFAULTS} defaults: {quoted(thin)}."
        )
    if not any(group.prepayments for group in groups):
        cautions.append(
            "The history holds no prepayment, so none is forecast. Check that early payoffs are "
            "in the data and carry their dates."
        )
    return tuple(cautions)
