"""Random Net Present Value of loans under default, prepayment and a changing credit market.

The names in `__all__` are the public interface. They load on first use, to keep start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rnpv.api import backtest, recalibrate, run, value_book
    from rnpv.contracts.loan import Loan
    from rnpv.engine.pricing import frontier, price
    from rnpv.errors import InputError
    from rnpv.model import load_model
    from rnpv.notebook import check, fit
    from rnpv.params import Params, load_params

__version__ = "0.4.0"
__all__ = [
    "InputError",
    "Loan",
    "Params",
    "backtest",
    "check",
    "fit",
    "frontier",
    "load_model",
    "load_params",
    "price",
    "recalibrate",
    "run",
    "value_book",
]

_HOMES = {
    "InputError": "errors",
    "Loan": "contracts.loan",
    "Params": "params",
    "load_model": "model",
    "load_params": "params",
    "price": "engine.pricing",
    "run": "api",
    "fit": "notebook",
    "check": "notebook",
    "frontier": "engine.pricing",
    "value_book": "api",
    "backtest": "api",
    "recalibrate": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rnpv' has no attribute {name!r}")
    return getattr(import_module(f"rnpv.{_HOMES[name]}"), name)
