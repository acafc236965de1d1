"""A synthetic book with a known truth: loans that default and prepay in a market of two states."""

import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rnpv.basics.arrays import BAD, Bools, Floats, Ints
from rnpv.basics.months import format_month, parse_month
from rnpv.contracts.rates import level_instalment
from rnpv.contracts.schedules import LevelSchedules
from rnpv.errors import InputError
from rnpv.model.file import Model
from rnpv.model.market import Market, Transition

SEGMENTS = ("prime", "near-prime", "subprime")
TERMS = (36, 60)
PERSISTENCE = (0.92, 0.96)
BAD_SHARE = 1 / 3  # of all months, which that persistence implies
CONFIRMATION_MONTHS = 3
WORKOUT_MONTHS = 9
_SOURCE = "the truth behind a synthetic book"
_RATES = np.array([0.085, 0.125, 0.175])
_MEAN_RECOVERY = {"B": 0.25, "G": 0.4}
_RECOVERY_SD = 0.2


@dataclass(frozen=True)
class Recipe:
    """What to simulate. The chain and recoveries are the paper's."""

    loans: int = 20_000
    months: int = 180
    end: str = "2025-12"
    seed: int = 1
    noise: float = 0.1
    """The standard deviation of each month's shock to the log hazards."""
    regimes: bool = True
    crisis_months: int = 0
    """Force the last months Bad, after a Good year."""
    surge_months: int = 0
    """Double the default hazard in the last months: a change that no model has seen."""


@dataclass(frozen=True)
class SyntheticBook:
    """Loans followed to the recipe's end, and the truth that made them."""

    recipe: Recipe
    loans: pd.DataFrame
    bad: pd.Series
    """Whether each month was Bad, by month index."""
    truth: Model

    def tape(self, as_of: str | None = None) -> pd.DataFrame:
        """The standard tape that the lender would export at the end of a month."""
        month = parse_month(as_of or self.recipe.end)
        if not self.bad.index[0] <= month <= self.bad.index[-1]:
            raise InputError(
                f"The synthetic history runs from {format_month(self.bad.index[0])} to "
                f"{self.recipe.end}."
            )
        loans = self.loans[self.loans["origination"] <= month]
        ended = (loans["outcome"] != "active") & (loans["event"] <= month)
        status = loans["outcome"].where(ended, "active")
        waited = month - loans["event"]
        status[(status == "default") & (waited < CONFIRMATION_MONTHS)] = "late"
        slipped = (loans["slip"] <= month) & (month < loans["slip"] + loans["slip_months"])
        event = loans["event"].where(~slipped, loans["slip"])
        status[slipped] = "late"
        return pd.DataFrame(
            {
                "loan_id": loans["loan_id"],
                "origination_date": _as_text(loans["origination"]),
                "amount": loans["amount"],
                "term": loans["term"],
                "rate": loans["rate"],
                "instalment": loans["instalment"].round(2),
                "status": status,
                "event_date": _as_text(event).where(status != "active", ""),
                "recovery": _received(loans["recovery"], waited).where(status == "default"),
                "segment": loans["segment"],
            }
        )

    def panel(self, as_of: str | None = None) -> pd.DataFrame:
        """The same book as a standard panel, from each loan's origination to its last cash."""
        tape = self.tape(as_of)
        end = parse_month(as_of or self.recipe.end)
        loans = self.loans.loc[tape.index]
        last = np.minimum(loans["event"] + WORKOUT_MONTHS * (loans["outcome"] == "default"), end)
        rows = loans.index.repeat(
            last.where(loans["outcome"] != "active", end) - loans["origination"] + 1
        )
        loans = loans.loc[
            rows, ["origination", "outcome", "event", "recovery", "slip", "slip_months"]
        ]
        month = loans["origination"] + loans.groupby(level=0).cumcount()
        waited = month - loans["event"]
        slipped = month - loans["slip"] + 1
        failed = (loans["outcome"] == "default") & (waited >= 0)
        unpaid = (waited + 1).where(
            failed, slipped.where(slipped <= loans["slip_months"], 0).clip(0)
        )
        status = loans["outcome"].where(waited >= 0, "active")
        status[(unpaid > 0) & (unpaid <= CONFIRMATION_MONTHS)] = "late"
        cash = _received(loans["recovery"], waited) - _received(loans["recovery"], waited - 1)
        return (
            tape.drop(columns=["status", "event_date", "recovery"])
            .loc[rows]
            .assign(
                month=_as_text(month),
                months_past_due=unpaid,
                status=status,
                recovery=cash.round(2).where(status == "default"),
            )
            .reset_index(drop=True)
        )


def _as_text(months: pd.Series) -> pd.Series:
    return months.map({month: format_month(month) for month in months.unique()})


def _received(recovery: pd.Series, waited: pd.Series) -> pd.Series:
    return (recovery * _collected(waited)).round(2)


def _collected(waited: pd.Series) -> pd.Series:
    """The share of a recovery that has arrived, by months since the first unpaid instalment."""
    return ((waited - CONFIRMATION_MONTHS) / (WORKOUT_MONTHS - CONFIRMATION_MONTHS)).clip(0, 1)


def is_synthetic(path: Path) -> bool:
    """Whether a file is one of ours, and so holds nothing that would be lost with it."""
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        start = file.read(100_000)
    return not start or b"\nSYN0" in start or _SOURCE.encode() in start


def _true_default(segment: Ints | int, term: Ints | int, age: Ints, bad: Bools | bool) -> Floats:
    """λ before the monthly shocks. It peaks at about 14 months."""
    hump = 0.3 + 1.1 * (age / 14) ** 1.3 * np.exp(1.3 * (1 - age / 14))
    risk = np.take([0.5, 1.0, 2.0], segment) * np.where(term == 60, 1.15, 1.0)
    return np.where(bad, 0.006, 0.003) * hump * risk


def _true_prepayment(segment: Ints | int, term: Ints | int, age: Ints, bad: Bools | bool) -> Floats:
    """μ before the monthly shocks. It ramps up over the first two years."""
    ramp = 0.4 + 0.8 * (1 - np.exp(-age / 9))
    speed = np.take([1.15, 1.0, 0.85], segment) * np.where(term == 60, 0.9, 1.0)
    return np.where(bad, 0.008, 0.010) * ramp * speed


def simulate(recipe: Recipe) -> SyntheticBook:
    """A growing book whose mix drifts towards riskier and longer loans."""
    if recipe.loans < 1 or not 2 <= recipe.months <= 1200 or recipe.seed < 0:
        raise InputError("Simulate at least 1 loan over 2 to 1,200 months, with a seed from 0.")
    market, lending, fate = np.random.default_rng(recipe.seed).spawn(3)
    first = parse_month(recipe.end) - recipe.months
    bad = pd.Series(_market_path(recipe, market), index=first + 1 + np.arange(recipe.months))
    default_shocks, prepayment_shocks = market.lognormal(
        -(recipe.noise**2) / 2, recipe.noise, (2, recipe.months)
    )
    default_shocks[recipe.months - recipe.surge_months :] *= 2
    loans = _follow(_lend(recipe, lending), bad.to_numpy(), default_shocks, prepayment_shocks, fate)
    loans[["origination", "event", "slip"]] += first
    return SyntheticBook(recipe, loans, bad, _truth(recipe, bool(bad.iloc[-1])))


def _market_path(recipe: Recipe, rng: np.random.Generator) -> Bools:
    market = Market.steady(np.array(PERSISTENCE), BAD_SHARE, recipe.months + 1)
    bad = market.sample_paths(1, rng)[1:, 0] == BAD
    if recipe.crisis_months:
        bad[-recipe.crisis_months - 12 :] = False
        bad[-recipe.crisis_months :] = True
    return bad & recipe.regimes


def _lend(recipe: Recipe, rng: np.random.Generator) -> pd.DataFrame:
    count = recipe.loans
    volume = 3.0 ** np.linspace(0, 1, recipe.months + 1)
    origination = np.sort(rng.choice(len(volume), count, p=volume / volume.sum()))
    progress = origination / recipe.months
    draw = rng.random(count)
    segment = (draw > 0.5 - 0.2 * progress).astype(int) + (draw > 0.87 - 0.15 * progress)
    term = np.where(rng.random(count) < 0.35 + 0.25 * progress, max(TERMS), min(TERMS))
    amount = np.maximum(rng.lognormal(np.log(140 * term + 1500), 0.5).round(-2), 500).astype(int)
    rate = (_RATES[segment] + 0.01 * (term == 60) + rng.normal(0, 0.008, count)).round(4)
    return pd.DataFrame(
        {
            "loan_id": [f"SYN{number:07d}" for number in range(1, count + 1)],
            "origination": origination,
            "amount": amount,
            "term": term,
            "rate": rate,
            "instalment": level_instalment(amount, rate / 12, term),
            "segment": pd.Categorical.from_codes(segment, SEGMENTS),
        }
    )


def _follow(
    loans: pd.DataFrame,
    bad: Bools,
    default_shocks: Floats,
    prepayment_shocks: Floats,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Add each loan's outcome, and at most one slip: a short spell of arrears that cures."""
    origination = loans["origination"].to_numpy()
    term = loans["term"].to_numpy()
    segment = loans["segment"].cat.codes.to_numpy()
    outcome = np.full(len(loans), "active", object)
    event = np.full(len(loans), len(bad))
    slip = np.zeros(len(loans), np.int64)
    slip_months = np.zeros(len(loans), np.int64)
    alive = np.arange(len(loans))
    for age in range(1, max(TERMS) + 1):
        alive = alive[origination[alive] + age <= len(bad)]
        month = origination[alive] + age
        draw = rng.random(len(alive))
        at_risk = (segment[alive], term[alive], np.array(age), bad[month - 1])
        default = _true_default(*at_risk) * default_shocks[month - 1]
        prepayment = _true_prepayment(*at_risk) * prepayment_shocks[month - 1]
        ends = np.select(
            [draw < default, age == term[alive], draw < default + prepayment],
            ["default", "matured", "prepaid"],
            "active",
        )
        slips = (ends == "active") & (draw > 1 - 1.6 * default) & (slip_months[alive] == 0)
        slip[alive[slips]] = month[slips]
        slip_months[alive[slips]] = rng.choice([1, 2, 3], slips.sum(), p=[0.64, 0.19, 0.17])
        done = ends != "active"
        outcome[alive[done]] = ends[done]
        event[alive[done]] = month[done]
        alive = alive[~done]
    # A slip is cured a month before the loan's last event, so the two spells stay apart.
    room = np.where(outcome == "active", slip_months, event - slip - 1)
    mean = np.where(bad[event - 1], _MEAN_RECOVERY["B"], _MEAN_RECOVERY["G"])
    size = mean * (1 - mean) / _RECOVERY_SD**2 - 1  # a + b of the beta distribution
    schedules = LevelSchedules.paying(loans["instalment"], loans["rate"] / 12, term)
    owed = schedules.exposure(np.minimum(event - origination, term))
    return loans.assign(
        outcome=outcome,
        event=event,
        recovery=owed * rng.beta(mean * size, (1 - mean) * size),
        slip=slip,
        slip_months=np.minimum(slip_months, room),
    )


def _true_segment(name: str, term: int, regimes: bool) -> dict[str, object]:
    """As model.json has it. Without regimes, the Bad state is as the Good one."""
    code = SEGMENTS.index(name)
    ages = np.arange(1, term + 1)
    return {
        "name": f"{name}, {term} months",
        "where": {"segment": name, "term": term},
        "default": {
            "B": _true_default(code, term, ages, bad=regimes),
            "G": _true_default(code, term, ages, bad=False),
        },
        "prepayment": {
            "B": _true_prepayment(code, term, ages, bad=regimes),
            "G": _true_prepayment(code, term, ages, bad=False),
        },
        "recovery": {
            "B": {"mean": _MEAN_RECOVERY["B" if regimes else "G"], "sd": _RECOVERY_SD},
            "G": {"mean": _MEAN_RECOVERY["G"], "sd": _RECOVERY_SD},
        },
    }


def _truth(recipe: Recipe, bad_at_end: bool) -> Model:
    arrived = _collected(pd.Series(range(WORKOUT_MONTHS + 1)))
    return Model.model_validate(
        {
            "format": 3,  # the earliest that holds it, so that earlier releases read it too
            "as_of": recipe.end,
            "persistence": dict(zip("BG", PERSISTENCE, strict=True)),
            "p_bad_now": round(Transition.of(np.array(PERSISTENCE)).roll(bad_at_end), 12),
            "segments": [
                _true_segment(name, term, recipe.regimes) for name in SEGMENTS for term in TERMS
            ],
            "workouts": {"timing": np.diff(arrived, prepend=0).tolist()},
            "provenance": {"source": _SOURCE, **vars(recipe)},
        }
    )
