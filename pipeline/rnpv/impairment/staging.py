"""The three stages, and the lifetime PD that each loan was expected to have by now.

References
----------
IFRS 9 Financial Instruments, paragraphs 5.5.9 (the rise in risk since initial recognition), 5.5.11
(30 days past due) and B5.5.37 (90 days).
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import BAD, GOOD, Floats, Ints
from rnpv.basics.months import format_month, parse_month
from rnpv.basics.phrases import count_of
from rnpv.engine.positions import joint_key, members, ranks
from rnpv.model import Model
from rnpv.model.economy import CHANGE_MONTHS, HOUSE_PRICES
from rnpv.model.economy_paths import LTV_STEP, EconomyPaths
from rnpv.model.segments import Multipliers
from rnpv.params import AllowanceParams
from rnpv.valuation.portfolio import Portfolio
from rnpv.valuation.projection import Projection

IN_DEFAULT = "in default"
ON_PROBATION = "on probation after arrears"
_MONTHS_TO_LEARN = 12
"""How long it takes for a vintage's quality to show, and for a set of scenarios to be renewed."""
_DAYS_IN_MONTH = 30


def arrears_rules(loans: pd.DataFrame, params: AllowanceParams, stage: int) -> dict[str, pd.Series]:
    """The reasons for which a portfolio's loans are far enough behind for a stage.

    Days past due count where the file has them, and unpaid instalments elsewhere.
    """
    days, unpaid = params.limits(stage)
    by_days = loans["days_past_due"].notna() & (days is not None)
    # The last instalment may have fallen due at the very end of its month.
    days_overdue = _DAYS_IN_MONTH * (loans["overdue"] - 1) + 1
    past_maturity = loans["overdue"] >= unpaid if days is None else days_overdue > days
    behind = (
        f"at least {count_of(unpaid, 'instalment')}"
        if stage == 2
        else f"{unpaid} or more instalments"
    )
    return {
        f"more than {days} days past due": by_days & (loans["days_past_due"] > (days or 0)),
        "unpaid past maturity": past_maturity,
        f"{behind} unpaid": ~by_days & (loans["unpaid"] >= unpaid),
    }


def assign_stages(
    projection: Projection, pd_now: Floats, pd_then: Floats, params: AllowanceParams
) -> pd.DataFrame:
    """Each loan's `stage`, and the first `reason` that applies."""
    loans = projection.loans
    months_since = projection.portfolio.history.as_of - loans["last_in_arrears"]
    on_probation = months_since <= params.probation_months
    yearly_rise = (pd_now - pd_then) / np.maximum(loans["remaining"] / 12, 1)
    has_risen = (pd_now >= params.pd_ratio * pd_then) & (yearly_rise > params.pd_rise)
    rules = [(3, *rule) for rule in arrears_rules(loans, params, 3).items()]
    rules += [(2, *rule) for rule in arrears_rules(loans, params, 2).items()]
    rules += [
        (2, "forbearance", loans["forborne"]),
        (2, "cured after default", loans["cured"] & (on_probation | months_since.isna())),
        (2, ON_PROBATION, on_probation),
        (2, "rise in lifetime PD", has_risen),
    ]
    stages, reasons, applies = zip(*rules, strict=True)
    return pd.DataFrame(
        {"stage": np.select(applies, stages, 1), "reason": np.select(applies, reasons, "")}
    )


def unapplied_rules(portfolio: Portfolio, params: AllowanceParams) -> list[str]:
    """A warning for each rule that these loans cannot follow."""
    history = portfolio.history
    changed = params.model_dump(exclude_defaults=True).keys()
    has_days = portfolio.loans["days_past_due"].notna().any()
    warnings = []
    if not has_days and changed & {"stage_2_days", "stage_3_days"}:
        warnings.append(
            'Not applied: "allowance.stage_2_days" and "stage_3_days", since the file has no days '
            'past due. Set "stage_2_unpaid" and "stage_3_unpaid".'
        )
    if "probation_months" in changed and "last_in_arrears" not in history.loans:
        warnings.append(
            'Not applied: "allowance.probation_months", since a tape does not show past arrears. '
            "The monthly job remembers them from its second month."
        )
    is_short = history.first_month > history.as_of - params.probation_months
    if is_short and "closed" in history.loans and history.loans["entry_age"].any():
        warnings.append(
            f"The panel starts in {format_month(history.first_month)}. Arrears before that put no "
            "loan on probation, unless the monthly job has them in its archive."
        )
    days, unpaid = params.limits(3)
    name = "stage_3_unpaid"
    if has_days and days is not None:
        name = "stage_3_days"
        unpaid = days // _DAYS_IN_MONTH + 1
    if name in changed and unpaid > history.confirmation_months + 1:
        warnings.append(
            f'Not applied in full: "allowance.{name}". A loan with more than '
            f"{count_of(history.confirmation_months, 'instalment')} unpaid is in default, and so "
            f'in stage 3. Set "data.confirmation_months" to {unpaid - 1}, for the fit too.'
        )
    return warnings


def pd_as_originated(own: Projection, weighted_pd: Floats) -> Floats:
    """Each loan's PD over its remaining life, as it was expected on the day that it was made.

    No earlier model is at hand, so this is today's with the news since that day taken out: the
    arrears, and the surprises in the state, the slow level, the series and the vintage. For a loan
    made this month there is no news, so it is today's PD.

    Parameters
    ----------
    own
        The loans under the model's own projection.
    weighted_pd
        Their lifetime PD today, over the weighted scenarios.
    """
    model = own.assumptions.model
    as_of = own.portfolio.history.as_of
    made = own.loans["origination"].to_numpy()
    months_ago, column = np.unique(np.maximum(as_of - made, 0), return_inverse=True)
    months = own.outlook.market.months
    without_news = _slow_level_then(model, as_of, months_ago, months)
    profiles = own.positions.profiles
    if model.economy.series:
        futures = EconomyPaths.of(model.economy)
        forecasts = futures.as_forecast(np.append(months_ago, 0), months)
        on_default, _ = futures.shared(forecasts)
        without_news *= np.exp(on_default[:, :-1] - on_default[:, -1:])
        if profiles.ltv_band is not None:
            *expected, actual = forecasts[HOUSE_PRICES][CHANGE_MONTHS - 1]
            surprise = np.rint((actual - np.array(expected)) / LTV_STEP).astype(np.int64)
            profiles = replace(profiles, ltv_band=profiles.ltv_band + surprise[column])

    # Loans of one month and one set of adjustments form a group, with multipliers of its own.
    group = ranks(joint_key([profiles.group, column]))
    member = members(group)
    table = Multipliers(*np.ones((3, months, len(member))))
    if own.outlook.adjustments is not None:
        table = own.outlook.adjustments[:, profiles.group[member]]
    table *= Multipliers(default=without_news[:, column[member]])
    last_known = made - np.minimum(months_ago[column], _MONTHS_TO_LEARN)
    profiles = replace(
        profiles,
        unpaid=np.zeros_like(group),
        vintage=model.hazard_effects.vintages.position(last_known),
        group=group,
    )
    placement = replace(own.placement, positions=replace(own.positions, profiles=profiles))
    then = replace(own, placement=placement, outlook=replace(own.outlook, adjustments=table))
    from_bad = _lifetime_pd(then.in_outlook(then.outlook.starting(1.0)))
    from_good = _lifetime_pd(then.in_outlook(then.outlook.starting(0.0)))
    p_bad = _p_bad_then(model, as_of, months_ago)[column]
    expected_pd = p_bad * from_bad + (1 - p_bad) * from_good

    # A young loan was made with today's scenarios already in view.
    in_view = np.maximum(1 - months_ago[column] / _MONTHS_TO_LEARN, 0)
    own_pd = _lifetime_pd(own)
    tilt = np.divide(weighted_pd, own_pd, out=np.ones_like(own_pd), where=own_pd > 0)
    return np.asarray(np.minimum(expected_pd * tilt**in_view, 1.0))


def _lifetime_pd(projection: Projection) -> Floats:
    return np.asarray(projection.losses(years=1).by_loan.pd[0])


def _on_record(model: Model, record: tuple[float, ...], as_of: int, months_ago: Ints) -> Floats:
    """One of the `past` figures in the months of lending. Later months take the latest."""
    behind = parse_month(model.as_of) - (as_of - months_ago) if model.as_of else months_ago
    return np.take(record[::-1], behind * (months_ago > 0), mode="clip")


def _p_bad_then(model: Model, as_of: int, months_ago: Ints) -> Floats:
    """The chance of a Bad month after `as_of`, as the market's chain put it some months ago.

    Without a record of the past, the state of that month is inferred from today's.
    """
    leaving = 1 - model.persistence.table(1)[0]
    long_run = leaving[GOOD] / leaving.sum() if leaving.sum() else model.p_bad_now
    memory = (1 - leaving[BAD] - leaving[GOOD]) ** months_ago
    if model.past.p_bad:
        record = (*model.past.p_bad[:-1], model.p_bad_now)
        departure = _on_record(model, record, as_of, months_ago) - long_run
    else:
        departure = (model.p_bad_now - long_run) * memory
    return np.asarray(long_run + departure * memory)


def _slow_level_then(model: Model, as_of: int, months_ago: Ints, months: int) -> Floats:
    """The slow level as expected some months ago, over today's: (months, len(months_ago))."""
    past = model.past
    memory = past.memory**months_ago
    if past.level:
        news = np.log(past.level[-1]) - memory * np.log(
            _on_record(model, past.level, as_of, months_ago)
        )
        return np.exp(-np.outer(past.memory ** np.arange(1, months + 1), news))
    today = np.maximum(model.levels.table(months)[:, :1], 1e-300)
    return np.asarray((model.levels.default[-1] / today) ** (1 - memory**2))
