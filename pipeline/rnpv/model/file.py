"""The calibrated model and its JSON form: all that estimation hands to valuation."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from rnpv.basics.arrays import Floats
from rnpv.basics.checked import Checked, OpenRecord, read_json, validate
from rnpv.basics.months import parse_month
from rnpv.basics.values import Month, OneOrMore, Share
from rnpv.errors import InputError
from rnpv.model.economy import Economy
from rnpv.model.economy_paths import EconomyPaths, months_ahead
from rnpv.model.effects import HazardEffects
from rnpv.model.market import Market
from rnpv.model.segments import ByState, Segment, stretch
from rnpv.model.timing import Overpayment, Workouts
from rnpv.model.uncertainty import Uncertainty

FORMAT = 5
"""Format 2 adds `hazard_effects` and their errors, 3 `workouts` and `overpayment`, 4 `economy`, and
5 `past` and the scenarios' shocks and dating."""


class ByCount(Checked):
    """What turns the hazards, which weigh loans by amount, into hazards by count of loans."""

    default: Annotated[float, Field(gt=0)] = 1.0
    prepayment: Annotated[float, Field(gt=0)] = 1.0


_Multipliers = Annotated[tuple[Annotated[float, Field(ge=0)], ...], OneOrMore, Field(min_length=1)]


class Levels(Checked):
    """The slow level: what multiplies every hazard in each month ahead. The last value repeats."""

    default: _Multipliers = (1.0,)
    prepayment: _Multipliers = (1.0,)

    def table(self, months: int) -> Floats:
        """Shape (months, 2): default, then prepayment."""
        return stretch([self.default, self.prepayment], months)


class Past(Checked):
    """How the market looked in each month of the history, up to `as_of`."""

    was_bad: tuple[Share, ...] = ()
    """The chance that the month was Bad, from the whole history."""
    p_bad: tuple[Share, ...] = ()
    """The chance that the following month would be Bad, from what had been seen by then."""
    level: tuple[Annotated[float, Field(gt=0)], ...] = ()
    """The slow level's multiplier of the default hazard."""
    memory: Share = 0.97
    """The share of the slow level that is left a month later."""


class Model(OpenRecord):
    """The credit market's chain, and each segment's hazards and recoveries in its two states."""

    format: int
    as_of: Month | None = None
    persistence: ByState
    p_bad_now: Share
    segments: Annotated[tuple[Segment, ...], Field(min_length=1)]
    by_count: ByCount = ByCount()
    levels: Levels = Levels()
    hazard_effects: HazardEffects = HazardEffects()
    workouts: Workouts = Workouts()
    overpayment: Overpayment = Overpayment()
    economy: Economy = Economy()
    past: Past = Past()
    diagnostics: dict[str, Any] = Field({})
    provenance: dict[str, Any] = Field({})
    uncertainty: Uncertainty | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("format", FORMAT) not in range(1, FORMAT + 1):
            raise ValueError(
                f"this model has format {data['format']!r}, and this rnpv reads formats 1 to "
                f"{FORMAT}."
            )
        return data

    @model_validator(mode="after")
    def _distinct_names(self) -> "Model":
        seen = set()
        for segment in self.segments:
            if segment.name in seen:
                raise ValueError(f'two segments are named "{segment.name}".')
            seen.add(segment.name)
        known = self.uncertainty
        for cause in (known.default, known.prepayment) if known else ():
            for name in sorted(seen - cause.segments.keys()):
                raise ValueError(
                    f'"uncertainty" has no entry for segment "{name}". After changing a fitted '
                    'model by hand, remove "uncertainty": it describes the fit.'
                )
            if len(cause.vintages) not in (0, len(self.hazard_effects.vintages.starts)):
                raise ValueError(
                    '"uncertainty" has other vintages than "hazard_effects". After changing a '
                    'fitted model by hand, remove "uncertainty": it describes the fit.'
                )
        return self

    @property
    def warnings(self) -> list[str]:
        """What the fit said against its own figures."""
        listed = self.diagnostics.get("warnings")
        return [str(warning) for warning in listed] if isinstance(listed, list) else []

    @property
    def starts(self) -> dict[str, float]:
        """Each start's name, and the chance that its first month is Bad."""
        return {"B": 1.0, "G": 0.0, "now": self.p_bad_now}

    @property
    def segment_columns(self) -> list[str]:
        """Those that its segments are chosen by, besides the term."""
        columns = (column for segment in self.segments for column in segment.where)
        return [column for column in dict.fromkeys(columns) if column != "term"]

    @property
    def fitted_with(self) -> dict[str, Any]:
        """The settings of its fit that were not at their defaults, as far as it shows them."""
        recorded = self.provenance.get("settings")
        return {
            "data.segments": self.segment_columns,
            "data.features": list(self.hazard_effects.features.columns),
            "default.assumption": self.diagnostics.get("default_assumed"),
            **(recorded if isinstance(recorded, dict) else {}),
        }

    def market(self, months: int) -> Market:
        """The market over the next `months` months."""
        levels = self.levels.table(months) * self.hazard_effects.season.table(np.arange(months))
        if self.economy.series:
            levels *= EconomyPaths.of(self.economy).levels[months_ahead(self.economy, months)]
        return Market(self.persistence.table(months), np.array(self.p_bad_now), levels)

    def rolled(self, months: int) -> "Model":
        """What this model expects to be true `months` later, with nothing new seen."""
        p_bad = self.market(months).p_bad_ahead()[-1]
        later = {
            name: part.model_copy(update={k: curve[months:] or curve[-1:] for k, curve in part})
            for name, part in (("persistence", self.persistence), ("levels", self.levels))
        }
        update = {
            **later,
            "p_bad_now": float(p_bad),
            "as_of": None,
            "economy": self.economy.after(months),
        }
        return self._seasons_after(months).model_copy(update=update)

    def in_economy(self, economy: Economy) -> "Model":
        """The same model with other series, paths or scenarios."""
        needed = FORMAT if economy.series or economy.scenarios else self.format
        return self.model_copy(update={"economy": economy, "format": needed})

    def in_season_of(self, month: int) -> "Model":
        """The model with its seasons counted from `month`, for loans as of another date."""
        return self._seasons_after(month - parse_month(self.as_of)) if self.as_of else self

    def _seasons_after(self, months: int) -> "Model":
        season = self.hazard_effects.season.after(months)
        effects = self.hazard_effects.model_copy(update={"season": season})
        return self.model_copy(update={"hazard_effects": effects})

    def candidates(self, loan: Mapping[str, object]) -> list[Segment]:
        """The segments that a loan could be in. The first match wins, so one hides all after it."""
        possible = []
        for segment in self.segments:
            if segment.admits(loan):
                possible.append(segment)
                if segment.where.keys() <= loan.keys():
                    break
        return possible

    def to_json(self) -> str:
        """The model's file, with a line for each key and segment."""
        data = self.model_dump(exclude_defaults=True)
        lines = []
        for key, value in data.items():
            text = json.dumps(value, allow_nan=False)
            if key == "segments":
                text = "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
            lines.append(f" {json.dumps(key)}: {text}")
        return "{\n" + ",\n".join(lines) + "\n}\n"


def load_model(path: str | Path) -> Model:
    """Read and check a model file.

    Parameters
    ----------
    path
        A model.json of any released format, fitted or written by hand.

    Returns
    -------
    The model, for `price`, `frontier` and `value_book`.
    """
    data = read_json(Path(path))
    if not isinstance(data, dict):
        raise InputError(f"{path}: a model is a JSON object, with persistence and segments.")
    return validate(Model, data, path)
