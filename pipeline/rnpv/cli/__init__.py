"""The `rnpv` command. Each command imports what it needs when it runs, to keep start-up quick."""

import atexit
import gc
import sys

import typer

from rnpv import __version__
from rnpv.cli import book, pipeline, pricing
from rnpv.cli.console import guarded
from rnpv.runtime.signals import exit_on_sigterm

_READ_LOANS = {"run", "check", "book", "allowance", "backtest", "recalibrate", "stage"}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"rnpv {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(False, "--version", callback=_version, help="Show the version."),
) -> None:
    """Value loan books under default, prepayment and a changing credit market.

    Exit codes: 0 done, 1 internal error, 2 bad input or usage, 3 a monitoring limit breached,
    143 stopped by SIGTERM.
    """


for command in (
    pipeline.run,
    pipeline.check,
    pricing.price,
    book.book,
    book.allowance,
    pipeline.backtest,
    pipeline.recalibrate,
    pipeline.init,
    pipeline.simulate,
    pipeline.stage,
):
    app.command()(guarded(command))


def main() -> None:
    """The entry point."""
    gc.set_threshold(50_000, 20, 20)  # the default spends a tenth of a run looking for cycles
    atexit.register(gc.freeze)  # and a search for them on the way out frees nothing of use
    with exit_on_sigterm():
        if _READ_LOANS.intersection(sys.argv[1:2]):
            from rnpv.runtime.publishing import use_private_temporary_folder

            use_private_temporary_folder()
        app(prog_name="rnpv")
