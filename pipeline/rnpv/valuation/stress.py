"""The book under paths of the economy, and the downturn that would wipe out its margin."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from rnpv.basics.months import format_month
from rnpv.economy.curves import Rates
from rnpv.engine.book import Book
from rnpv.engine.cash import expected_cash
from rnpv.engine.outlook import Outlook
from rnpv.model import Model
from rnpv.model.economy import Economy, Scenario
from rnpv.model.economy_paths import EconomyPaths, driver_values
from rnpv.valuation.repricing import Repricing
from rnpv.valuation.stress_result import BASE, DOWNTURN_MONTHS, DRIVERS, Stress, in_words

SHOWN_MONTHS = 60
_HIGHEST_MULTIPLE, _COHORT_MONTHS = 50.0, 40_000
_BEYOND = 0.1  # of a driver's fitted range


def run_stress(model: Model, book: Book, repricing: Repricing, rates: Rates, as_of: int) -> Stress:
    """`book` has the model's own outlook, from the start that was chosen."""
    base, economy = book.outlook, model.economy
    usual = base.market.levels

    def downturn(times: float) -> Outlook:
        during = (np.arange(len(usual)) < DOWNTURN_MONTHS)[:, None] * np.array([1, 0])
        return base.in_market(replace(base.market, levels=usual * times**during))

    multiple = _break_even(book, downturn, 1.0)
    if not economy.series and not any(scenario.moves for scenario in economy.scenarios):
        return Stress(default_multiple=multiple)
    rows, losses, paths, outlooks = [], [], [], {}
    weights = [s.weight for s in economy.scenarios if not s.moves and s.weight is not None]
    own = Scenario(name=BASE, weight=min(sum(weights), 1) if weights else None)
    for scenario in (own, *(scenario for scenario in economy.scenarios if scenario.moves)):
        under = economy.under(scenario.paths)
        outlook = Outlook.of(
            model.in_economy(under), book.positions.ages, base.roll_rates[1:].tolist()
        )
        outlooks[scenario.name] = outlook = outlook.starting(base.market.p_bad)
        value, cash = repricing.value(outlook, rates, rates.following(scenario.short_rate))
        figures = {"present_value": value, "mean": value - float(book.positions.balance.sum())}
        figures |= {
            n: sum(float(getattr(c, n)) for c in cash) for n in ("ecl_12_months", "ecl_lifetime")
        }
        rows.append({"name": scenario.name, "weight": scenario.weight, **figures})
        by_month = pd.concat(
            pd.DataFrame({"defaults": c.defaults, "losses": c.losses}) for c in cash
        )
        by_quarter = by_month.groupby(as_of + 3 * (by_month.index // 3 + 1)).sum()
        losses.append(
            by_quarter.rename(format_month)
            .rename_axis("quarter")
            .reset_index()
            .assign(name=scenario.name)
        )
        paths += _paths(under, scenario.name)
    table = pd.DataFrame(rows).astype({"weight": float})
    table["change"] = table["mean"] - table["mean"][0]
    worst = str(table["name"][table["ecl_lifetime"].idxmax()]) if economy.series else BASE
    return Stress(
        table,
        pd.concat(losses, ignore_index=True),
        pd.concat(paths, ignore_index=True) if paths else pd.DataFrame(),
        scenario_warnings(economy),
        multiple,
        None if worst == BASE else worst,
        None
        if worst == BASE
        else _break_even(book, lambda t: base.towards(outlooks[worst], t), 0.0, 10.0),
    )


def _break_even(
    book: Book, outlook: Callable[[float], Outlook], least: float, most: float = _HIGHEST_MULTIPLE
) -> float | None:
    """Found on a sample of the cohorts, as a change from the exact value."""
    few = book.cohorts.within(_COHORT_MONTHS)
    margin = (
        book.totals(float(book.outlook.market.p_bad)).present_value - book.positions.balance.sum()
    )
    usual = float(expected_cash(few, book.outlook).present_value(book.curve))

    def left(times: float) -> float:
        return float(margin + expected_cash(few, outlook(times)).present_value(book.curve) - usual)

    if margin <= 0 or left(most) > 0:
        return None
    return round(float(optimize.brentq(left, least, most, xtol=2e-3)), 2)


def _paths(economy: Economy, name: str) -> list[pd.DataFrame]:
    """The own projection has the known past before it."""
    drawn, tables = EconomyPaths.of(economy), []
    for label, series in economy.series.items():
        months = np.arange(
            series.start if name == BASE else economy.month, economy.month + SHOWN_MONTHS + 1
        )
        table = pd.DataFrame(
            {"month": months, "value": series.published(drawn.central(label, months))}
        )
        if name == BASE:
            ends = np.quantile(drawn.paths[label][11 : 12 + SHOWN_MONTHS], [0.05, 0.95], axis=1)
            table.loc[months >= economy.month, ["low", "high"]] = series.published(ends).T
        tables.append(table.assign(name=name, series=label))
    return tables


def scenario_warnings(economy: Economy) -> tuple[str, ...]:
    """One for each scenario that was adjusted, or that leaves the range of the fit."""
    remarks = {
        s.name: (*s.notes, *_beyond_the_fit(economy.under(s.paths), s)) for s in economy.scenarios
    }
    return tuple(f'Scenario "{name}": {" ".join(said)}' for name, said in remarks.items() if said)


def _beyond_the_fit(economy: Economy, scenario: Scenario) -> list[str]:
    """Drivers that the scenario takes outside the range on which they were fitted."""
    drawn, remarks = EconomyPaths.of(economy), []
    for driver in economy.drivers:
        if not driver.fitted_range or not (months := len(scenario.paths.get(driver.series, ()))):
            continue
        if driver.by_loan:
            typical = np.log(economy.typical_ltv) if driver.kind == "ltv" else economy.typical_rates
            values = drawn.shift(driver, drawn.paths)[:months, :1] + np.array(typical)
        else:
            values = driver_values(
                driver, economy.series[driver.series], drawn.paths[driver.series]
            )[:months, 0]
        (low, high), room = driver.fitted_range, _BEYOND * np.ptp(driver.fitted_range)
        # A loan that is nearly repaid has a lower LTV than any, and that is no stress.
        too_low = values.min(initial=low) < low - room and driver.kind != "ltv"
        if (too_high := values.max(initial=high) > high + room) or too_low:
            show = in_words(driver, economy)
            whose = "the loans'" if driver.by_loan else f"{driver.series}'s"
            remarks.append(
                f"{whose} {DRIVERS[driver.kind]} reaches "
                f"{show(values.max() if too_high else values.min())}, and was fitted from "
                f"{show(low)} to {show(high)}"
            )
    if not remarks:
        return []
    beyond = "It goes outside the range that was fitted, where effects are a bounded guess"
    return [f"{beyond}: {'; '.join(remarks)}."]
