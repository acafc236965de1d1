"""Work shared out among the cores."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config

Result = TypeVar("Result")
_JOBS_A_CORE = 4
_IDLE_SECONDS = 10  # so that no worker long outlives a run that was killed


def on_every_core(
    function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]], count: int
) -> Iterator[Result]:
    """The results of `count` calls, in their order.

    The arguments are made in this process, a few at a time, so that they need not all fit in
    memory. The cores are those that a container or scheduler allows, or LOKY_MAX_CPU_COUNT.
    """
    cores, waiting = max(min(cpu_count(), count), 1), iter(jobs)
    for _ in range(0, count, _JOBS_A_CORE * cores):
        calls = (delayed(function)(*job) for job in islice(waiting, _JOBS_A_CORE * cores))
        with parallel_config("loky", idle_worker_timeout=_IDLE_SECONDS):
            results = Parallel(cores, pre_dispatch="all", batch_size=1, max_nbytes=None)(calls)
        yield from results
