"""Results on stdout, progress and errors on stderr, and the exit code."""

import functools
import json
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import typer

from rnpv.basics.figures import Figure, declared
from rnpv.errors import InputError
from rnpv.report.numbers import show

BAD_INPUT = 2


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """What the user can mend becomes a message and exit code 2. Our own faults keep a trace."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return command(**arguments)
        except BrokenPipeError:
            raise
        except InputError as error:
            message = str(error)
        except MemoryError:
            message = "out of memory; give the job more, or read fewer loans."
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            message = f"{place}{error.strerror or error}."
        print(f"Error: {message}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT)

    return run


@contextmanager
def _display() -> Iterator[Callable[[str], None]]:
    if not sys.stderr.isatty():
        yield lambda step: print(time.strftime("%Y-%m-%d %H:%M:%S"), step, file=sys.stderr)
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    with Progress(
        SpinnerColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("Starting")
        yield lambda step: bar.update(task, description=step)


@contextmanager
def progress() -> Iterator[None]:
    """Show each step: a spinner on a terminal, and dated lines in a log."""
    log = logging.getLogger("rnpv")
    log.setLevel(logging.INFO)
    handler = logging.Handler()
    with _display() as announce:
        handler.emit = lambda record: announce(record.getMessage())  # type: ignore[method-assign]
        log.addHandler(handler)
        try:
            yield
        finally:
            log.removeHandler(handler)


def print_json(data: Any) -> None:
    """Strict JSON, with null for a figure that does not exist."""
    print(json.dumps(data, indent=1, allow_nan=False))


def print_warnings(warnings: Sequence[str]) -> None:
    """On stderr, so that they never spoil JSON."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_verdict(metrics: dict[str, Any]) -> None:
    """A run's warnings, then its verdict. A month that an earlier release published has none."""
    print_warnings(metrics["warnings"])
    if "verdict" in metrics:
        print(f"Verdict: {metrics['verdict']}.", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns, the first to the left. Never wrapped or cut, whatever the terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())


def print_figures(
    rows: Iterable[Mapping[str, Any]], columns: Iterable[str | Figure], title: str = ""
) -> None:
    """A table of declared figures, after an empty line. A figure that a row lacks is left blank."""
    figures = declared(columns)
    lines = [[show(f, row[f.name]) if f.name in row else "" for f in figures] for row in rows]
    print(f"\n{title}".rstrip())
    print_table([[figure.label for figure in figures], *lines])
