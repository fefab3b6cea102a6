"""Chunks of work on joblib's workers."""

import copy
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import joblib
import numpy as np

from mdlmodels._errors import DataError, all_silenced
from mdlmodels.numerics._progress import progress, unreported
from mdlmodels.numerics._shipping import dumps_by_value


@dataclass(frozen=True)
class Job:
    #: Runs on a worker, so it holds all that it needs, and no more.
    work: Callable[[], Any]
    #: Takes the result, at home and in the order of the jobs.
    finish: Callable[[Any], None]
    #: Its share of the progress bar.
    size: int = 1


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise DataError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")


def random_stream(seed: Any, *path: int) -> np.random.Generator:
    """A generator of its own for each chunk, so that no result depends on the workers."""
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    try:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=path))
    except (TypeError, ValueError):
        raise DataError(f"seed must be a whole number, zero or more, not {seed!r}.") from None


def run_jobs(jobs: Iterable[Job], total: int, n_jobs: int | None, label: str) -> None:
    """Jobs are made only as workers come free, which keeps memory flat."""
    check_jobs(n_jobs)
    with progress(label, total) as stage:
        results = _results(jobs, n_jobs)
        try:
            for job, result in results:
                job.finish(result)
                stage.done += job.size
        finally:
            with all_silenced():  # after Ctrl-C, joblib would lament the unused jobs
                results.close()


def _results(jobs: Iterable[Job], n_jobs: int | None) -> Generator[tuple[Job, Any], None, None]:
    waiting: deque[Job] = deque()

    def calls(some: Iterable[Job]) -> Iterator[Any]:
        for job in some:
            waiting.append(replace(job, work=tuple))
            yield joblib.delayed(_Work(job.work))()

    options = {"n_jobs": n_jobs, "batch_size": 1, "max_nbytes": None}
    if joblib.parallel.get_active_backend()[0].supports_return_generator:
        streams = iter([joblib.Parallel(**options, return_as="generator")(calls(jobs))])
    else:  # the multiprocessing backend returns all results at once, so it gets a few at a time
        jobs, size = iter(jobs), 8 * joblib.effective_n_jobs(n_jobs)
        streams = (
            joblib.Parallel(**options)(calls(s)) for s in iter(lambda: [*islice(jobs, size)], [])
        )
    for stream in streams:
        with closing(stream) if hasattr(stream, "close") else nullcontext():
            for result in stream:
                yield waiting.popleft(), result


class _Work:
    """A job's call. On its way to another process it takes the user's code along as it is now."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self._work = work

    def __call__(self) -> Any:
        with np.errstate(all="ignore"), unreported():
            return self._work()

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return _Work, (partial(_unpacked, dumps_by_value(self._work)),)
        except (TypeError, pickle.PicklingError):  # what cannot travel is computed at home
            return _Work, (partial(copy.copy, self()),)


def _unpacked(content: bytes) -> Any:
    return pickle.loads(content)()


def run_calls(calls: Sequence[Callable[[], Any]], n_jobs: int, label: str) -> list[Any]:
    results: list[Any] = []
    run_jobs((Job(call, results.append) for call in calls), len(calls), n_jobs, label)
    return results
