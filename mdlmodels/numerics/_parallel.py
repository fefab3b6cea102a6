"""Chunks of work on joblib's workers, with a progress bar for people and none for logs."""

import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np

from mdlmodels._errors import DataError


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
    waiting: deque[tuple[Callable[[Any], None], int]] = deque()

    def calls() -> Iterator[Any]:
        for job in jobs:
            waiting.append((job.finish, job.size))
            yield joblib.delayed(_call)(job.work)

    parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
    with _progress_bar(total, label) as bar:
        results = parallel(calls())
        try:
            for result in results:
                finish, size = waiting.popleft()
                finish(result)
                bar.update(size)
        finally:
            with warnings.catch_warnings():  # after Ctrl-C, joblib would lament the unused jobs
                warnings.simplefilter("ignore")
                results.close()


def _call(work: Callable[[], Any]) -> Any:
    with np.errstate(all="ignore"):
        return work()


def _progress_bar(total: int, label: str) -> Any:
    is_notebook = "ipykernel" in sys.modules
    if is_notebook:
        with warnings.catch_warnings():  # without ipywidgets it warns, and falls back to text
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm
    else:
        from tqdm import tqdm  # type: ignore[no-redef, unused-ignore]
    is_watched = is_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=label, delay=1, leave=False, disable=not is_watched)


def run_calls(calls: Sequence[Callable[[], Any]], n_jobs: int, label: str) -> list[Any]:
    results: list[Any] = []
    run_jobs((Job(call, results.append) for call in calls), len(calls), n_jobs, label)
    return results
