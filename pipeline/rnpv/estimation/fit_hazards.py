"""Default and prepayment as discrete-time competing risks."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from rnpv.basics.arrays import BAD, GOOD, STATES, Floats
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, listing, quoted
from rnpv.estimation.cloglog import nelson_aalen
from rnpv.estimation.cycle import PREPAYMENT_RATIO, RATIO_ERROR
from rnpv.estimation.design import CAUSES, Cause, Design
from rnpv.estimation.error_factors import hazard_error
from rnpv.estimation.experience import VINTAGE_MONTHS, Experience, Sample
from rnpv.estimation.hazards import RATIO_AGE, STATE_EFFECT, Group, Hazards
from rnpv.estimation.mixed import Effect, probability
from rnpv.estimation.regimes import Regimes
from rnpv.estimation.regression import Regression, Terms, fit_regression
from rnpv.estimation.slow_level import SlowLevel
from rnpv.estimation.time_effects import season, slow_level, vintage_factor
from rnpv.histories.counts import Counts
from rnpv.model.effects import Season, Vintages
from rnpv.model.market import blend, state_weights
from rnpv.runtime.threads import single_threaded

MIN_AT_RISK = 30
THIN_DEFAULTS = 10
SIZE_EFFECT_SD = 0.1
ASSUMPTION_ERROR = 0.4
"""The standard deviation of the log of an assumed PD."""
PREPAYMENT_SLOW_SD = 0.25
SURGE = 1.5
NOTABLE = 0.25
"""A slow level or latest vintage this far from 1, as a log, earns a warning."""


@single_threaded
def fit_hazards(experience: Experience, regimes: Regimes, assumed: float | None = None) -> Hazards:
    """Fit λ and μ, each as one regression. `assumed` is an annual PD that replaces the fit of λ."""
    design, groups = experience.design, _groups(experience.counts, experience.design)
    samples = {cause: experience.latest_sample(cause) for cause in CAUSES}
    terms = {cause: _terms(cause, experience, samples[cause], regimes) for cause in CAUSES}
    if assumed:
        samples["default"] = samples["default"].where(np.zeros(len(samples["default"].row), bool))
        terms["default"] = _assuming(terms["default"], assumed, regimes)
    fits = {cause: fit_regression(samples[cause], terms[cause]) for cause in CAUSES}
    curves = _curves(fits, design)
    sizes = {
        str(cause): _size_effect(cause, fits[cause], samples[cause], experience) for cause in CAUSES
    }
    levels = {str(cause): _slow_level(fit) for cause, fit in fits.items()}
    open_loans = _open_by_vintage(experience)
    vintages = Vintages(
        starts=tuple(map(format_month, experience.vintage_starts)),
        **{str(c): _multipliers(fit.values(fit.terms.vintage)) for c, fit in fits.items()},
    )
    states = range(2) if regimes.two_states else [GOOD]
    return Hazards(
        groups=groups,
        curves=curves,
        ratios=pd.concat([_ratios(c, fits[c], groups, regimes) for c in CAUSES], ignore_index=True),
        by_term=pd.concat(
            [_by_term(c, s, fits[c], curves, experience) for c in CAUSES for s in states],
            ignore_index=True,
        ),
        size_effects=sizes,
        errors={
            c: hazard_error(fit, groups, open_loans, sizes[c]["se"], levels[c])
            for c, fit in fits.items()
        },
        levels={cause: level.forecast for cause, level in levels.items()},
        warnings=(
            *_on_assumption(assumed, experience.counts),
            *_on_latest_months(experience),
            *_on_time(levels, vintages),
            *_on_thin_data(groups, assumed is not None),
        ),
        season=Season(**{str(cause): _next_year(fit) for cause, fit in fits.items()}),
        vintages=vintages,
        past=_past(fits, experience),
        assumed_default=assumed,
    )


def _terms(cause: Cause, experience: Experience, sample: Sample, regimes: Regimes) -> Terms:
    """The effects on one hazard, with their priors."""
    months, cycle = len(experience.months), regimes.cycle
    noise = [Effect("shock", np.eye(months), 0.05)]
    if cause == "default":
        ratio, error, slow_sd = cycle.ratio, cycle.ratio_error, cycle.slow_sd(regimes.two_states)
        told = 1.0 * experience.told_by_arrears[:, None]
        noise.append(Effect("roll rates", told, experience.arrears_error, learn=False))
    else:
        ratio, error, slow_sd = PREPAYMENT_RATIO, RATIO_ERROR, PREPAYMENT_SLOW_SD
    p_bad = regimes.months[["p_bad"]].to_numpy()
    return Terms(
        design=experience.design,
        level=sample.crude_level,
        vintage=vintage_factor(experience, sample).effects[0],
        state=Effect("state", p_bad, error, learn=False, mean=float(np.log(ratio))),
        season=season(months),
        slow_level=slow_level(months, slow_sd),
        noise=noise,
        two_states=regimes.two_states,
        unseen_bad=regimes.unseen_bad,
    )


def _assuming(terms: Terms, annual_pd: float, regimes: Regimes) -> Terms:
    """One level for every loan, which averages `annual_pd` over the months of the history."""
    over_good = blend(terms.p_bad.mean(), [regimes.cycle.ratio, 1.0])
    level = float(np.log(-np.log1p(-annual_pd) / 12 / over_good))
    return replace(terms, design=terms.design.flat(ASSUMPTION_ERROR), level=level)


def _curves(fits: dict[Cause, Regression], design: Design) -> pd.DataFrame:
    curves: dict[str, np.ndarray] = {"group": design.group, "age": design.age}
    for index, state in enumerate(STATES):
        default, prepayment = (probability(fits[cause].predictor(index)) for cause in CAUSES)
        curves[f"default_{state}"] = default
        # Fitted on those who did not default, so λ + μ cannot pass 1.
        curves[f"prepayment_{state}"] = prepayment * (1 - default) * (design.age < design.term)
        for cause, fit in fits.items():
            curves[f"{cause}_{state}_se"] = fit.error(fit.in_state(index))
    return pd.DataFrame(curves)


def _multipliers(logs: Floats) -> tuple[float, ...]:
    return tuple(np.exp(logs).round(5).clip(1e-5).tolist())


def _slow_level(fit: Regression) -> SlowLevel:
    effect = fit.terms.slow_level
    levels = fit.values(effect)
    return SlowLevel(
        float(fit.slow_level[-1]),
        fit.fit.sd(effect.name),
        effect.sd,
        float(np.sqrt(np.mean(levels**2))),
    )


def _next_year(fit: Regression) -> tuple[float, ...]:
    months = len(fit.terms.p_bad)
    return _multipliers(fit.fit.values([season(months + 12)])[months:])


def _past(fits: dict[Cause, Regression], experience: Experience) -> pd.DataFrame:
    columns = {"month": experience.months["month"]}
    for cause, fit in fits.items():
        # Against its own average, since only that much of the slow level is told by the data.
        moves = fit.contrasts(fit.terms.slow_level)
        columns[cause] = np.exp(fit.slow_level)
        columns[f"{cause}_se"] = fit.error(sparse.csr_array(moves - moves.mean(axis=0)))
        columns[f"{cause}_season"] = np.exp(fit.values(fit.terms.season))
    return pd.DataFrame(columns)


def _open_by_vintage(experience: Experience) -> Floats:
    made, starts = experience.history.outstanding().loans["origination"], experience.vintage_starts
    return np.bincount((made - starts[0]) // VINTAGE_MONTHS, minlength=len(starts)).astype(float)


def _size_effect(
    cause: Cause, fit: Regression, sample: Sample, experience: Experience
) -> dict[str, float]:
    """How much more the average unit of money is exposed than the average loan.

    Value is money, so where large loans behave unlike small ones a hazard by count misvalues the
    book. The ratio is shrunk towards 1, so that a few very large loans cannot set it.
    """
    loans, counts = experience.history.loans, experience.counts
    ended = experience.finished_events(cause)
    if not (ended.any() and len(sample.row)):
        return {"ratio": 1.0, "se": 0.0}
    by_state = [fit.predictor(state)[sample.row] for state in (BAD, GOOD)]
    predictor = blend(fit.terms.p_bad[sample.month], by_state) + fit.lasting(sample) - sample.offset
    hazard = np.zeros(len(sample.used))
    hazard[sample.used] = probability(predictor) * (sample.month < experience.finished_months)
    expected = counts.per_loan(hazard) * np.exp(experience.scores[CAUSES.index(cause)])
    amount = loans["amount"].to_numpy()
    mean, square = (np.average(amount**power, weights=expected) for power in (1, 2))
    variance = max(square / mean**2 - 1, 0.0) / ended.sum()
    trust = SIZE_EFFECT_SD**2 / (SIZE_EFFECT_SD**2 + variance)
    ratio = (amount[ended].mean() / mean) ** trust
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


def _by_term(
    cause: Cause, state: int, fit: Regression, curves: pd.DataFrame, experience: Experience
) -> pd.DataFrame:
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


def _on_assumption(assumed: float | None, counts: Counts) -> list[str]:
    if not assumed:
        return []
    totals = counts.finished.sum()
    implied = totals["at_risk"] * (1 - (1 - assumed) ** (1 / 12))
    return [
        f"Defaults are assumed, not estimated: a PD of {assumed:.2%} a year for every loan. At "
        f"that rate the history would hold {implied:,.1f} defaults, and it has "
        f"{int(totals['defaults']):,}."
    ]


def _on_latest_months(experience: Experience) -> list[str]:
    cautions, times = [], experience.arrears_against_defaults
    if times >= SURGE:
        cautions.append(
            f"The loans now late imply {times:.1f} times the default rate of the last finished "
            "year, and the forecast allows for that. Their roll rates are "
            f"{experience.roll.source}."
        )
    if experience.ends_in_mid_month:
        cautions.append(
            f"{format_month(experience.counts.as_of)} has under half the usual number of payoffs. "
            "It is taken for an export made in mid-month, and left out of the fit of prepayments."
        )
    return cautions


def _on_time(levels: dict[str, SlowLevel], vintages: Vintages) -> list[str]:
    def against(log: float) -> str:
        return f"{abs(np.expm1(log)):.0%} {'above' if log > 0 else 'below'}"

    cautions = [
        f"Lately {cause}s have run {against(level.today)} their long-run level, beyond what age, "
        "mix, vintage and state explain. Forecasts start from there, and return slowly."
        for cause, level in levels.items()
        if abs(level.today) >= NOTABLE
    ]
    if abs(latest := float(np.log(vintages.default[-1]))) >= NOTABLE:
        cautions.append(
            f"The default hazard of the latest vintage is {against(latest)} that of the average "
            "one. New loans are priced at that quality."
        )
    return cautions


def _on_thin_data(groups: tuple[Group, ...], assumed: bool) -> list[str]:
    cautions = []
    reach = sorted({(int(np.min(group.where["term"])), group.observed_age) for group in groups})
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
    if thin and not assumed:
        cautions.append(
            f"Hazards lean on the rest of the book in {count_of(len(thin), 'segment')} with "
            f"fewer than {THIN_DEFAULTS} defaults: {quoted(thin)}."
        )
    if not any(group.prepayments for group in groups):
        cautions.append(
            "The history holds no prepayment, so none is forecast. Check that early payoffs are "
            "in the data and carry their dates."
        )
    return cautions
