"""Which settings each part of the work applies, so that a command can name those that it cannot."""

from collections.abc import Iterable, Mapping
from typing import Any

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import quoted
from rnpv.data_params import DataParams
from rnpv.params import Params

# A name ending in a dot stands for a whole section.
FIT = ("regimes.", "default.", "recovery.assumption", "data.segments", "data.features")
"""These shape a model, and can do nothing to one that is already fitted."""
_COSTS = ("valuation.servicing_cost", "valuation.prepayment_charge")
_CURVE = ("valuation.curve", "valuation.curve_kind")
_LOANS = ("valuation.late_roll_rates", "recovery.workout_months", "economy.series")
_PROJECTION = (*_LOANS, *_CURVE, "adjustments", "economy.scenarios")
_VALUE = (*_PROJECTION, *_COSTS, "valuation.discount_rate", "valuation.spread")
_BAND = (*_VALUE, "valuation.paths", "valuation.seed")
_PRICES = ("valuation.discount_rates", "valuation.portfolio_sizes", "valuation.upfront_fee_share")
PARTS = {
    "reading": ("data.",),
    "fit": (*FIT, *_LOANS, "economy.scenarios"),
    "projection": (*_BAND, "scenarios"),
    "book": (*_BAND, "valuation.confidence", "scenarios"),
    "prices": (*_PRICES, *_COSTS, "adjustments"),
    "dating": ("data.as_of",),
    "frontier": ("valuation.loss_chance", "valuation.seed"),
    "allowance": (*_PROJECTION, "allowance."),
    "backtest": (*FIT, "recovery.workout_months", "economy.series", "backtest."),
    "monthly": ("limits.",),
    "report": ("report.",),
}
_GIVES_WAY_TO = {
    "valuation.discount_rate": ("valuation.curve",),
    "backtest.every": ("backtest.dates",),
    "backtest.most_dates": ("backtest.dates", "backtest.every"),
}


def unapplied_to_input(
    data: DataParams, *, has_months: bool, by_payments: bool, has_days: bool
) -> list[str]:
    """A warning for each setting that was changed, and that only another kind of input can use."""
    needs = (
        ("a tape", not has_months, ["report_months"]),
        ("a tape or panel", not by_payments, ["default_balance"]),
        ("a panel or ledger", has_months, ["vanished", "blank_recovery"]),
        (
            "a panel of statuses or arrears",
            has_months and not by_payments,
            ["recovery_rows", "forbearance_defaults", "engine"],
        ),
        ("a file with days past due", has_days, ["grace_days"]),
    )
    changed = data.model_dump(exclude_defaults=True)
    return [
        Caution(f'Not applied, since it is only for {kind}: "data.{name}".', "nothing")
        for kind, is_so, names in needs
        for name in names
        if name in changed and not is_so
    ]


def changed_settings(params: Params, among: tuple[str, ...] = ("",)) -> dict[str, Any]:
    """Those that are not at their defaults, by dotted name. `input` gives way to any argument."""
    usual = _dotted(Params())
    return {
        name: value
        for name, value in _dotted(params).items()
        if value not in (usual[name], []) and name != "input" and _is_among(name, among)
    }


def _dotted(params: Params) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for section, values in params.model_dump(mode="json").items():
        if isinstance(values, dict):
            settings |= {f"{section}.{key}": value for key, value in values.items()}
        else:
            settings[section] = values
    return settings


def _is_among(name: str, names: Iterable[str]) -> bool:
    return any(name == each or (each[-1:] in "." and name.startswith(each)) for each in names)


def unapplied(
    params: Params, parts: Iterable[str], fitted_with: Mapping[str, Any] | None = None
) -> list[str]:
    """A warning that names each setting which was changed and which none of the PARTS applies.

    With a model that is already fitted, `fitted_with` holds the FIT settings that it embodies.
    """
    applied = [name for part in parts for name in PARTS[part]]
    changed = changed_settings(params)
    for_a_fit = []
    others = []
    for name, value in changed.items():
        is_overruled = any(rival in changed for rival in _GIVES_WAY_TO.get(name, ()))
        lacks_a_curve = name == "valuation.curve_kind" and not params.valuation.curve
        if fitted_with is not None and _is_among(name, FIT):
            for_a_fit += [] if fitted_with.get(name) == value else [name]
        elif is_overruled or lacks_a_curve or not _is_among(name, applied):
            others.append(name)
    warnings = []
    if for_a_fit:
        warnings.append(
            f"Not applied, since the model is already fitted: {quoted(for_a_fit, 99)}. Fit it "
            'again, or lay your own view over it with "adjustments".'
        )
    if others:
        warnings.append(f"Not applied, since this job has no use for it: {quoted(others, 99)}.")
    return warnings
