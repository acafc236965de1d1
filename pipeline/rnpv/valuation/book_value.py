"""What a valuation of the outstanding book found."""

from dataclasses import asdict, dataclass, field
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from rnpv.basics.cautions import Warnings
from rnpv.basics.figures import BOOK
from rnpv.basics.months import format_month
from rnpv.runtime.records import Frame, rows_of
from rnpv.valuation.balances import TieOut
from rnpv.valuation.scenarios import Stress


@dataclass(frozen=True)
class BookValue:
    """The RNPV of the loans outstanding. With none, figures are 0 or None and tables are empty."""

    as_of: int
    discount_rate: float
    start: str
    """B, G or now."""
    loans: int = 0
    """Those valued, late ones included. `not_valued` has the rest."""
    balance: float = 0.0
    mean: float = 0.0
    """The expected present value less `balance`."""
    sd: float = 0.0
    """The paper's exact standard deviation: the part that the states and single loans cause."""
    systematic_sd: float = 0.0
    diversifiable_sd: float = 0.0
    ecl_12_months: float = 0.0
    ecl_lifetime: float = 0.0
    expected_yield: float | None = None
    chance_of_loss: float | None = None
    """That the present value falls short of `balance`."""
    chance_of_loss_se: float | None = None
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """90% ranges, by figure. That of `outcome` also carries the market's path and the loans' luck,
    and that of `chance_of_loss` is only the simulation's.
    Empty for a model that does not know its errors."""
    tail: Frame = field(default_factory=pd.DataFrame)
    """confidence, value_at_risk and expected_shortfall: falls below `mean`, each with its
    simulation error (_se) and the 90% range of that error (_low, _high)."""
    histogram: Frame = field(default_factory=pd.DataFrame)
    """low, high and share of the simulated RNPV."""
    paths: int = 0
    simulated_singly: int = 0
    by_start: Frame = field(default_factory=pd.DataFrame)
    by_segment: Frame = field(default_factory=pd.DataFrame)
    by_vintage: Frame = field(default_factory=pd.DataFrame)
    by_status: Frame = field(default_factory=pd.DataFrame)
    cash_flows: Frame = field(default_factory=pd.DataFrame)
    scenarios: Frame = field(default_factory=pd.DataFrame)
    sensitivities: Frame = field(default_factory=pd.DataFrame)
    not_valued: Frame = field(default_factory=pd.DataFrame)
    """reason, loans and balance."""
    roll_rates: tuple[float, ...] = ()
    roll_source: str = ""
    warnings: Warnings = ()
    per_loan: Annotated[Frame, Field(exclude=True)] = field(default_factory=pd.DataFrame)
    """A row for each outstanding loan, valued or not."""
    total_sd: float | None = None
    """The standard deviation with all that the model holds uncertain, as the tail has it."""
    defaulted: dict[str, float] = field(default_factory=dict)
    """loans, balance, expected_recovery and present_value of the loans that are in default already.
    No other figure includes them."""
    defaulted_cash: Frame = field(default_factory=pd.DataFrame)
    """month and recoveries, for those loans."""
    per_default: Frame = field(default_factory=pd.DataFrame)
    """loan_id and those figures, for each of them."""
    tie_out: TieOut = field(default_factory=TieOut)
    curve: str = ""
    """In words, if the book was discounted by one. `discount_rate` then gives the same value."""
    duration: float | None = None
    """In years: the share of its value that the book loses for each rise in all rates."""
    pv01: float | None = None
    """The change in value if all rates rise by a basis point."""
    floating_balance: float = 0.0
    stress: Stress = field(default_factory=Stress)
    at_unseen_ages: float = 0.0
    """The share of the balance that should still be owed at ages past the fit's evidence."""
    band: tuple[float, float] | None = None
    """Where the present value of what really happens should fall, nine times in ten."""
    adjustments: Frame = field(default_factory=pd.DataFrame)
    """Each one's settings, scope, loans, balance, `change`, `ecl_change` and `defaulted_change`."""
    unadjusted: dict[str, float] = field(default_factory=dict)
    """The main figures without them, if there are any. The tail is at the highest confidence."""

    @property
    def present_value(self) -> float:
        """What the loans are expected to be worth."""
        return self.balance + self.mean

    def headline(self) -> dict[str, Any]:
        """The figures that stand in metrics.json."""
        late = [row for row in rows_of(self.by_status) if row["status"] == "late"]
        return {figure.name: getattr(self, figure.name) for figure in BOOK} | {
            "ranges": {
                name: {"low": low, "high": high} for name, (low, high) in self.ranges.items()
            },
            "tail": {f"{100 * row.pop('confidence'):g}%": row for row in rows_of(self.tail)},
            "late": _totals(late, "loans", "balance", "mean"),
            "not_valued": _totals(rows_of(self.not_valued), "loans", "balance"),
            "defaulted": {
                name: int(value) if name == "loans" else value
                for name, value in self.defaulted.items()
            },
            "reverse_stress": {
                name: getattr(self.stress, name)
                for name in ("default_multiple", "worst", "worst_multiple")
            },
            "tie_out": asdict(self.tie_out) | {"total": self.tie_out.total},
            "band": self.band and dict(zip(("low", "high"), self.band, strict=True)),
            "adjustments": rows_of(self.adjustments),
            "unadjusted": self.unadjusted or None,
        }

    def to_dict(self) -> dict[str, Any]:
        """Everything but the per-loan tables, as `rnpv book --json` prints it."""
        tables = (
            "by_start",
            "by_segment",
            "by_vintage",
            "by_status",
            "scenarios",
            "sensitivities",
            "cash_flows",
            "defaulted_cash",
        )
        return {
            "as_of": format_month(self.as_of),
            "discount_rate": self.discount_rate,
            "start": self.start,
            **self.headline(),
            "not_valued_by_reason": rows_of(self.not_valued),
            "late_roll_rates": {"rates": list(self.roll_rates), "source": self.roll_source},
            **{name: rows_of(getattr(self, name)) for name in tables},
            "curve": self.curve or None,
            "economic_scenarios": rows_of(self.stress.scenarios),
            "losses_by_quarter": rows_of(self.stress.losses),
            "warnings": [*self.warnings, *self.stress.warnings],
        }


def _totals(rows: list[dict[str, Any]], *names: str) -> dict[str, Any]:
    return {name: sum(row[name] for row in rows) for name in names}
