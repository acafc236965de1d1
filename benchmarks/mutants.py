"""How many random faults in the code that moves money do the tests catch?

The faults are those of Cosmic Ray, and each is equally likely. Most replace an operator, so
--by-place is a harder test: it gives every constant and comparison as much weight as an operator.

A mutant meets the quick tests that reach its line, the quickest first. It survives if
none has failed when its time is up. None is set aside as harmless, so the share is a floor.
"""

import argparse
import importlib
import importlib.machinery
import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import coverage
import pytest
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast_from_path
from cosmic_ray.mutating import mutate_code

ROOT = Path(__file__).parents[1].resolve()
PACKAGES = ("engine", "valuation", "impairment", "economy")
TESTS = (
    *PACKAGES,
    "evaluation",
    "estimation/test_cash.py",
    "monitoring/test_walk.py",
    "test_given_model.py",
)
TARGET = 0.9
DURATIONS = "--durations=0", "--durations-min=0", "-vv"


@dataclass(frozen=True)
class Mutant:
    """One fault."""

    path: Path
    line: int
    operator: str
    occurrence: int

    @property
    def source(self) -> str:
        """The file, with the fault in it."""
        operator = plugins.get_operator(self.operator)()
        return mutate_code(self.path.read_text("utf-8"), operator, self.occurrence)

    def __str__(self) -> str:
        changed = self.source.splitlines()[self.line - 1].strip()
        return f"{self.path.relative_to(ROOT)}:{self.line} {self.operator[5:]}: {changed}"


def is_annotation(node) -> bool:
    """Whether it is part of a type, such as the bar in `int | None`."""
    while node.parent is not None:
        before = node.get_previous_sibling()
        is_declared = node.parent.type in ("tfpdef", "annassign") and before == ":"
        if is_declared or before == "->":
            return True
        node = node.parent
    return False


def mutants_by_place() -> list[list[Mutant]]:
    """All that there are."""
    operators = {name: plugins.get_operator(name) for name in sorted(plugins.operator_names())}
    by_place = defaultdict(list)
    for package in PACKAGES:
        for path in sorted((ROOT / "pipeline/rnpv" / package).glob("*.py")):
            nodes = list(ast_nodes(get_ast_from_path(path)))
            for name, operator in operators.items():
                if operator.arguments():
                    continue
                places = [(n, at) for n in nodes for at, _ in operator().mutation_positions(n)]
                for occurrence, (node, at) in enumerate(places):
                    if not is_annotation(node):
                        by_place[path, at].append(Mutant(path, at[0], name, occurrence))
    return list(by_place.values())


def draw(count: int, seed: int, by_place: bool) -> list[Mutant]:
    """At random, and none twice."""
    rng = random.Random(seed)
    places = mutants_by_place()
    if by_place:
        return [rng.choice(faults) for faults in rng.sample(places, count)]
    return rng.sample([mutant for faults in places for mutant in faults], count)


def survey(folder: Path) -> tuple[coverage.CoverageData, dict[str, float]]:
    """Which tests reach each line of the sound code, and the seconds that each takes."""
    log = folder / "tests.log"
    if not log.exists():
        tests = [f"tests/{name}" for name in TESTS]
        options = ["-n=auto", "--dist=loadfile", "--cov", "--cov-context=test", "--cov-report="]
        environment = os.environ | {"COVERAGE_FILE": str(folder / "coverage")}
        command = [sys.executable, "-m", "pytest", *options, *DURATIONS, "-m=not slow", *tests]
        result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        if result.returncode:
            sys.exit(f"{result.stdout[-3000:]}\nThe tests must pass without any mutant.")
        log.write_text(result.stdout)
    seconds: dict[str, float] = defaultdict(float)
    for line in log.read_text().splitlines():
        words = line.split(maxsplit=2)
        if len(words) == 3 and words[1] in ("setup", "call"):
            seconds[words[2]] += float(words[0].removesuffix("s"))
    reach = coverage.CoverageData(folder / "coverage")
    reach.read()
    return reach, seconds


def tests_for(mutant: Mutant, reach: coverage.CoverageData, seconds: dict[str, float]) -> list[str]:
    """For a line that runs on import, such as a constant, all the tests that reach its file."""
    by_line = reach.contexts_by_lineno(str(mutant.path))
    nearest = max((line for line in by_line if line <= mutant.line), default=0)
    contexts = set(by_line.get(nearest, [""]))
    if "" in contexts or mutant.path.read_text("utf-8").splitlines()[nearest - 1][0] != " ":
        contexts = set().union(*by_line.values())
    tests = {context.rpartition("|")[0] for context in contexts} & seconds.keys()
    # A shared fixture runs for the first test of its file, and any of the others may look at it.
    set_up = {context.partition("::")[0] for context in contexts if context.endswith("|setup")}
    tests |= {test for test in seconds if test.partition("::")[0] in set_up}

    # Neighbouring tests are much alike, so each costs more for those that went before it.
    turns: dict[str, int] = defaultdict(int)
    cost = {}
    for test in sorted(tests, key=lambda test: (seconds[test], test)):
        function = test.partition("[")[0]
        file = test.partition("::")[0]
        turns[function] += 1
        turns[file] += 1
        distance = 1 if mutant.path.parent.name in file else 3
        cost[test] = (seconds[test] + 0.1) * turns[function] * turns[file] * distance
    return sorted(cost, key=cost.__getitem__)


@dataclass
class InOrder:
    """A plugin that keeps only some tests."""

    tests: list[str]

    def pytest_collection_modifyitems(self, items: list) -> None:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests if test in by_name]


def run_tests(mutant: Mutant | None, tests: list[str]) -> None:
    """In a process of its own, which imports the mutant in place of its file."""
    sound = importlib.machinery.SourceFileLoader.get_code

    def get_code(loader, name):
        is_mutated = mutant and Path(loader.path) == mutant.path
        return compile(mutant.source, loader.path, "exec") if is_mutated else sound(loader, name)

    importlib.machinery.SourceFileLoader.get_code = get_code
    os.chdir(ROOT)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    files = {test.partition("::")[0] for test in tests}
    with tempfile.TemporaryDirectory() as scratch:
        options = ["-x", "--tb=no", "-pno:cacheprovider", f"--basetemp={scratch}/tests"]
        failed = pytest.main([*options, *files], [InOrder(tests)])
    os._exit(bool(failed))


def dies(mutant: Mutant | None, tests: list[str], seconds: float) -> bool:
    """Whether a test fails in time."""
    if not tests:
        print(f"Not reached: {mutant}", flush=True)
        return False
    process = multiprocessing.get_context("forkserver").Process(
        None, run_tests, args=(mutant, tests)
    )
    process.start()
    process.join(seconds)
    has_failed = bool(process.exitcode)
    if mutant and not has_failed:
        print(f"{'Out of time' if process.is_alive() else 'Survived'}: {mutant}", flush=True)
    process.kill()
    return has_failed


def main() -> None:
    """Print the survivors, and fail if there are too many."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=150)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--seconds", type=float, default=60, help="For each mutant.")
    parser.add_argument("--by-place", action="store_true", help="Weigh each place alike.")
    parser.add_argument("--keep", type=Path, help="A folder in which to keep the survey.")
    options = parser.parse_args()
    libraries = ["pandas", "scipy.stats", "duckdb", "hypothesis", "lifelines", "hmmlearn.hmm"]
    multiprocessing.set_forkserver_preload(["__main__", *libraries])
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        reach, seconds = survey(options.keep or Path(scratch))
        mutants = draw(options.count, options.seed, options.by_place)
        tests = [tests_for(mutant, reach, seconds) for mutant in mutants]
        if dies(None, max(tests, key=len)[:20], options.seconds):
            sys.exit("The tests fail without any mutant, so no death would mean anything.")
        dead = sum(pool.map(dies, mutants, tests, [options.seconds] * len(mutants)))
    print(f"{dead} of {len(mutants)} mutants died, with seed {options.seed}.")
    sys.exit(dead < TARGET * len(mutants))


if __name__ == "__main__":
    main()
