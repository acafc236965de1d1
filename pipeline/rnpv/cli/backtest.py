"""`rnpv backtest`."""

from typing import TYPE_CHECKING

from rnpv.basics.figures import Figure, variant
from rnpv.cli.console import print_figures, print_json, progress
from rnpv.cli.flags import FITTING, READING, Json, LoanFiles, takes
from rnpv.errors import InputError
from rnpv.report.numbers import fixed, percent

if TYPE_CHECKING:
    from rnpv.evaluation.track_record import Backtest
    from rnpv.params import Params


@takes("--date", "--every", *READING, *FITTING, "--series", "--known-economy")
def backtest(inputs: LoanFiles, params: "Params", json: Json = False) -> None:
    """Refit at past dates, and compare the forecasts with what followed."""
    with progress():
        from rnpv import api

        record = api.backtest(inputs, params)
    if record.forecasts.empty:
        raise InputError("\n".join(record.notes))
    if json:
        print_json(record.to_dict())
    else:
        _print_errors(record)


def _print_errors(record: "Backtest") -> None:
    from rnpv.evaluation.track_record import METHODS

    columns: list[str | Figure] = [
        "date",
        variant("months", unit="text"),
        "balance",
        "actual",
        Figure("range", "90% range"),
        Figure("held", "Held"),
        *(Figure(method, name) for method, name in METHODS.items()),
    ]
    errors = record.errors.groupby(["horizon", "measure"])
    print("Errors are forecast less actual, as a share of the performing loans' balance.")
    for mean in record.summary.to_dict("records"):
        rows = errors.get_group((mean["horizon"], mean["measure"])).to_dict("records")
        for row in rows:
            row["months"] = row["months"] if row["complete"] else f"first {row['months']}"
            row["range"] = f"{fixed(row['low'])} to {fixed(row['high'])}"
            row["held"] = "yes" if row["held"] else "no"
            row.update({m: percent(row[f"{m}_error"], 2, signed=True) for m in METHODS})
        last = {"date": "Mean size", "held": f"{mean['held']} of {mean['dates']}"}
        rows.append(last | {method: percent(mean[method], 2) for method in METHODS})
        print(f"\n{mean['measure'].capitalize()}, {mean['horizon']}", end="")
        print_figures(rows, columns)
        print(
            f"The model's bias is {percent(mean['bias'], 2, signed=True)}, and its ranges' "
            f"interval score {percent(mean['interval_score'], 2)}."
        )
    print("", *record.notes, sep="\n")
