"""Random Net Present Value of loans under default, prepayment and a changing credit market.

The names in `__all__` are the public interface. They load on first use, to keep start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rnpv.api import allowance, backtest, project, recalibrate, run, value_book
    from rnpv.contracts.loan import Loan
    from rnpv.errors import InputError
    from rnpv.model import load_model
    from rnpv.notebook import check, fit
    from rnpv.params import Params, load_params
    from rnpv.valuation.pricing import frontier, price

__version__ = "0.5.0"
__all__ = [
    "InputError",
    "Loan",
    "Params",
    "allowance",
    "backtest",
    "check",
    "fit",
    "frontier",
    "load_model",
    "load_params",
    "price",
    "project",
    "recalibrate",
    "run",
    "value_book",
]

_HOMES = {
    "InputError": "errors",
    "Loan": "contracts.loan",
    "load_model": "model",
    **dict.fromkeys(("Params", "load_params"), "params"),
    **dict.fromkeys(("price", "frontier"), "valuation.pricing"),
    **dict.fromkeys(("fit", "check"), "notebook"),
}
"""The others are in `api`."""


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'rnpv' has no attribute {name!r}")
    return getattr(import_module(f"rnpv.{_HOMES.get(name, 'api')}"), name)
