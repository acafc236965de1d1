"""The use of the machine's cores: one for linear algebra, and all for independent jobs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Result = TypeVar("Result")
_JOBS_A_CORE = 4
_IDLE_SECONDS = 10  # so that no worker long outlives a run that was killed


@contextmanager
def _one_thread() -> Iterator[None]:
    # threadpoolctl's own decorator would miss the libraries that are loaded after it is applied.
    with threadpool_limits(1):
        yield


single_threaded = _one_thread()
"""A decorator that keeps BLAS to one thread: faster on small matrices, and sums in one order."""


def on_every_core(
    function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]], count: int
) -> Iterator[Result]:
    """The results of `count` calls, in their order.

    The arguments are made in this process, a few at a time, so that they need not all fit in
    memory. The cores are those that a container or scheduler allows, or LOKY_MAX_CPU_COUNT.
    """
    from joblib import Parallel, cpu_count, delayed, parallel_config

    cores = max(min(cpu_count(), count), 1)
    waiting = iter(jobs)
    for _ in range(0, count, _JOBS_A_CORE * cores):
        calls = (delayed(function)(*job) for job in islice(waiting, _JOBS_A_CORE * cores))
        with parallel_config("loky", idle_worker_timeout=_IDLE_SECONDS):
            results = Parallel(cores, pre_dispatch="all", batch_size=1, max_nbytes=None)(calls)
        yield from results
