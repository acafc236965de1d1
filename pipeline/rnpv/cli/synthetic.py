"""`rnpv simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rnpv.errors import InputError


def simulate(
    output: Annotated[Path, Argument(help="The tape to write: .csv or .csv.gz.")],
    loans: Annotated[int, Option(min=1, max=50_000_000)] = 20_000,
    months: Annotated[int, Option(min=2, max=1200, help="The length of the history.")] = 180,
    end: Annotated[str, Option(metavar="YYYY-MM", help="Its last month.")] = "2025-12",
    as_of: Annotated[
        str | None, Option(metavar="YYYY-MM", help="Write the book as it stood earlier.")
    ] = None,
    seed: Annotated[int, Option(min=0)] = 1,
    noise: Annotated[float, Option(min=0, max=1, help="Monthly noise in the hazards.")] = 0.1,
    regimes: Annotated[bool, Option(help="Without regimes every month is Good.")] = True,
    crisis_months: Annotated[int, Option(min=0, help="Force the last months Bad.")] = 0,
    panel: Annotated[bool, Option("--panel", help="A row for each loan and month.")] = False,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the true model.json.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    economy: Annotated[
        Path | None, Option(metavar="DIR", help="Also write a synthetic series and scenarios here.")
    ] = None,
    export: Annotated[
        bool, Option("--export", help="A tape in a lender's own words, to try a mapping on.")
    ] = False,
) -> None:
    """Write a synthetic book with a known truth."""
    from rnpv.synthetic import book as synthetic
    from rnpv.synthetic.export import in_own_words, write_economy

    if not output.name.lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"{output}: name the tape .csv or .csv.gz.")
    if export and panel:
        raise InputError("--export writes a tape. Leave out --panel.")
    for path in filter(None, (output, truth)):
        if path.exists() and not force and not synthetic.is_synthetic(path):
            raise InputError(f"{path} exists and is not synthetic. Add --force to replace it.")
        path.parent.mkdir(parents=True, exist_ok=True)
    recipe = synthetic.Recipe(loans, months, end, seed, noise, regimes, crisis_months)
    book = synthetic.simulate(recipe)
    tape = in_own_words(book.tape(as_of)) if export else book.tape(as_of)
    packing = {"method": "gzip", "mtime": 0} if output.suffix.lower() == ".gz" else None
    (book.panel(as_of) if panel else tape).to_csv(
        output, index=False, lineterminator="\n", compression=packing
    )
    if truth:
        truth.write_text(book.truth.to_json(), encoding="utf-8")
    if economy:
        write_economy(book, economy)
    print(f"{len(tape):,} synthetic loans as of {as_of or end}: {output}")
