"""Model recovery: how often each criterion picks the model that generated the data."""

import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, MDLError, NotApplicableError, unknown, warn
from mdlmodels._types import Axes, Seed
from mdlmodels.complexity._complexity import METHOD_NAMES
from mdlmodels.complexity._methods import resolve_method
from mdlmodels.data._panel import Panel
from mdlmodels.estimation._criteria import CRITERIA
from mdlmodels.estimation._searches import search_of
from mdlmodels.models._rivals import Models
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics._parallel import Job, check_jobs, random_stream, run_jobs
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._batches import CHUNK
from mdlmodels.report._plots import plot_matrix, plot_sweep
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table
from mdlmodels.selection._common_noise import with_common_sigma
from mdlmodels.selection._contest import Contest
from mdlmodels.selection._rivals import (
    common_units,
    data_notes,
    fold_count,
    kernels_of,
    named,
    rival_notes,
    shared_notes,
    whole_subjects,
)
from mdlmodels.selection._truth import Truth


class _Study:
    """One set of models and truths, checked before any work starts."""

    def __init__(self, models: Any, truth: Any, method: str | None, folds: int | None) -> None:
        given = kernels_of(named(models), same_data=False)
        given, self.floor_note = with_common_sigma(given)
        self.rivals = {name: kernel.for_new_outcomes() for name, kernel in given.items()}
        first = next(iter(self.rivals.values()))
        self.method, self.folds = resolve_method(first, method), folds
        for name, kernel in self.rivals.items():
            if kernel.family.is_per_subject:
                raise NotApplicableError(
                    f"{name} gives each row parameters of its own, so there is no one truth to "
                    "recover. Use check_design()."
                )
            is_alike = np.array_equal(kernel.sample.weights, first.sample.weights)
            if not is_alike or kernel.family.alternatives != first.family.alternatives:
                raise DataError(
                    f"{name} has other rows or alternatives than {next(iter(self.rivals))}. "
                    "Build every model on the same design."
                )
            nobs, k = first.sample.nobs, len(kernel.space.estimated)
            spare = nobs - (-(-nobs // folds) if folds else 0)
            if spare < k or nobs < (folds or 1):
                raise DataError(
                    f"The design has too few rows, {nobs}, for {name}'s {k} "
                    "parameters or for the folds. Add rows, or pass folds=None."
                )
        subjects = whole_subjects(self.rivals)
        if folds:  # this refuses too few units
            common_units(self.rivals.values(), subjects).folds(folds, random_stream(0))
        if not isinstance(truth, Mapping) or not truth:
            raise DataError('truth must be a dict such as {"Exponential": {"delta": (0.1, 0.3)}}.')
        for name in truth:
            if name not in self.rivals:
                raise unknown("model in truth:", name, self.rivals)
        self.truths = {
            n: Truth.read(n, self.rivals[n].space, values) for n, values in truth.items()
        }
        self.totals = np.zeros((len(truth), 2, len(CRITERIA), len(self.rivals)))
        self.stuck, self.left_out = np.zeros((2, len(truth)), dtype=int)
        self.remarks = rival_notes(given)
        self.comp: dict[Any, float] = {}
        self.fold_unit = "" if subjects is None else " of subjects"

    def prepare(self) -> None:
        for name, kernel in self.rivals.items():
            try:
                self.comp[name] = kernel.model().comp(self.method)
            except MDLError as error:
                self.comp[name] = np.nan
                self.remarks[name].append(f"COMP is undefined, so MDL is blank. {error}")
        kernels = list(self.rivals.values())
        rows, subjects = kernels[0].sample.observed_rows, whole_subjects(self.rivals)
        self._contest = Contest(
            [search_of(kernel).refitter(thorough=False) for kernel in kernels],
            np.array(list(self.comp.values())),
            np.array([len(kernel.space.estimated) for kernel in kernels]),
            np.arange(len(rows)) if subjects is None else pd.factorize(subjects[rows])[0],
            self.folds or 0,
        )
        # A mixture's data sets are fitted one by one, so a few make a job.
        self._width = max(len(rows), 50) if subjects is None else CHUNK // 20

    def jobs(self, n_sims: int, seed: Any) -> Iterator[Job]:
        for position, (name, truth) in enumerate(self.truths.items()):
            # Streams follow the name, so that the order of the models does not matter.
            stream = zlib.crc32(str(name).encode())
            source = self.rivals[name]
            for number, part in enumerate(
                blocks(n_sims, self._width, CHUNK // (5 if self.folds else 2))
            ):
                count, rng = part.stop - part.start, random_stream(seed, stream, number)
                outcomes = source.draw(truth.draw(count, rng), rng)
                if not np.isfinite(outcomes).all():
                    raise DataError(
                        "A true model is undefined at some values in truth. Narrow its ranges."
                    )
                work = partial(self._contest.run, Panel.simulated(source.sample, outcomes), rng)
                yield Job(work, partial(self._record, position), count)

    def _record(self, position: int, result: tuple[Array, Array]) -> None:
        self.totals[position] += result[0]
        self.stuck[position] += result[1][0]
        self.left_out[position] += result[1][1]


def _run(studies: Sequence[_Study], n_sims: Any, seed: Any, n_jobs: int) -> list["Recovery"]:
    n_sims = as_count(n_sims, "n_sims", 1)
    check_jobs(n_jobs)
    random_stream(seed)
    for study in studies:
        study.prepare()
    jobs = (job for study in studies for job in study.jobs(n_sims, seed))
    run_jobs(jobs, n_sims * sum(len(study.truths) for study in studies), n_jobs, "Simulating")
    return [Recovery(study, n_sims) for study in studies]


@progress("Recovery")
def recovery(
    models: Models,
    truth: Mapping[Any, Any],
    n_sims: int = 1000,
    method: str | None = None,
    folds: int | None = 5,
    seed: Seed = 0,
    n_jobs: int = 1,
) -> "Recovery":
    """Simulate data from each true model, fit all rivals, and see which each criterion picks.

    Parameters
    ----------
    models : dict or list
        Rivals on one design. They need no outcomes.
    truth : dict
        For each model to simulate from, its free parameters: each a number, a ``(low, high)``
        pair for a uniform draw, or a scipy distribution.
    n_sims : int
        Data sets for each true model.
    method : {"fia", "nml"}, optional
        How COMP is computed: by the fast approximation, which is the default, or exactly.
    folds : int or None
        Drawn anew for each data set, and the same for every model.
    seed : int
        The seed of the random numbers.
    n_jobs : int
        joblib's workers. The result does not depend on it.

    Examples
    --------
    >>> models = mdl.candidates("discounting", "~ t", mdl.datasets.delay_design(), sigma=0.05)
    >>> truth = {"ConstantSensitivity": {"a": 0.114, "b": (2, 3)}}
    >>> print(mdl.recovery(models, truth, n_sims=100).rates.loc["ConstantSensitivity", "mdl"])
    1.0
    """
    return _run([_Study(models, truth, method, fold_count(folds))], n_sims, seed, n_jobs)[0]


@progress("Recovery")
def recovery_sweep(
    build: Callable[[Any], tuple[Any, Mapping[Any, Any]]],
    values: Iterable[Any],
    n_sims: int = 1000,
    method: str | None = None,
    folds: int | None = 5,
    seed: Seed = 0,
    n_jobs: int = 1,
    *,
    name: str = "value",
) -> "RecoverySweep":
    """Run `recovery` at each of several noise levels, true parameters or designs.

    Every value gets the same random numbers.

    Parameters
    ----------
    build : callable
        Takes one of `values` and returns ``(models, truth)``.
    values : iterable
        One value for each outcome, on the first axis.
    n_sims : int
        The number of data sets for each true model.
    method : {"fia", "nml"}, optional
        How COMP is computed: by the fast approximation, which is the default, or exactly.
    folds : int
        The number of folds of the cross-validation.
    seed : int
        The seed of the random numbers.
    n_jobs : int
        The number of workers, or -1 for all cores. The result does not depend on it.
    name : str
        What the values are, for tables and plots.

    Examples
    --------
    >>> models, truth = mdl.datasets.recovery_studies()["narrow payoffs"]
    >>> def build(alpha):
    ...     return models, {"alpha": {"alpha": alpha}}
    >>> mdl.recovery_sweep(build, [0.2, 0.8], n_sims=20, folds=None).rates.shape
    (2, 4)
    """
    values = list(values)
    if not values or len(set(values)) < len(values):
        raise DataError("values must hold at least one value, and none twice.")
    studies = []
    for value in values:
        built = build(value)
        if not isinstance(built, tuple) or len(built) != 2:
            raise DataError(f"build must return (models, truth), not {built!r}.")
        studies.append(_Study(*built, method, fold_count(folds)))
    return RecoverySweep(dict(zip(values, _run(studies, n_sims, seed, n_jobs), strict=True)), name)


class Recovery(Report):
    """What `recovery` returns.

    Attributes
    ----------
    rates, se : DataFrame
        True models by criteria: the share of data sets, from 0 to 1, in which the criterion
        picked the true model, and its standard error. A tie is shared equally.
    confusion : DataFrame
        ``confusion["mdl"]`` has a row a true model and a column a picked model.
    comp : Series
    notes : list of str

    Examples
    --------
    >>> models, truth = mdl.datasets.recovery_studies()["narrow payoffs"]
    >>> mdl.recovery(models, truth, n_sims=20, folds=None).rates.shape
    (2, 4)
    """

    def __init__(self, study: _Study, n_sims: int) -> None:
        true = pd.Index(list(study.truths), name="true model", tupleize_cols=False)
        self.comp, self.n_sims = pd.Series(study.comp, name="comp"), n_sims
        counted = np.full((len(true), len(CRITERIA), 1), float(n_sims))
        counted[:, CRITERIA.index("cv"), 0] -= study.left_out
        counted[:, CRITERIA.index("mdl")] *= self.comp.notna().all()
        counted[counted == 0] = np.nan
        means, squares = study.totals.transpose(1, 0, 2, 3) / counted
        errors = np.sqrt(np.maximum(squares - means**2, 0) / counted)
        own = np.arange(len(true)), slice(None), [[*study.rivals].index(name) for name in true]
        self.rates, self.se = (pd.DataFrame(a[own], true, list(CRITERIA)) for a in (means, errors))
        picked = pd.Index(list(study.rivals), name="picked", tupleize_cols=False)
        matrices = {c: pd.DataFrame(means[:, i], true, picked) for i, c in enumerate(CRITERIA)}
        self.confusion = pd.concat(matrices, axis=1)
        self.notes = [
            f"Shares of {n_sims:,} simulated data sets in which a criterion picks the true model; "
            f"higher is better, and a tie is shared equally. COMP is in nats, by "
            f"{METHOD_NAMES[study.method]}; cross-validation: "
            f"{f'{study.folds} folds{study.fold_unit}' if study.folds else 'skipped'}.",
            *data_notes(study.rivals.values()),
            *shared_notes(study.remarks),
            *study.floor_note,
        ]
        if study.folds and study.left_out.any():
            self.notes.append(
                f"cv leaves out {study.left_out.sum():,} data sets in which a fold does not "
                "identify a parameter that its held-out rows need."
            )
        if stuck := study.stuck.sum():
            self.notes.append(f"{stuck:,} fits did not converge, and count as they ended.")
            if stuck > 0.005 * n_sims * len(true):
                warn(self.notes[-1], ConvergenceWarning)

    def summary(self) -> Summary:
        """The rates, their standard errors and the confusion matrices."""
        rates = self.rates.dropna(axis=1, how="all")
        front = rates.join(self.se[rates.columns].add_prefix("se_")).join(self.comp)
        tables = [Table(front, winners=rates.eq(rates.max(axis=1), axis=0))]
        if len(self.comp) > 2:
            stacked = pd.concat({c.upper(): self.confusion[c] for c in rates}, names=["criterion"])
            tables.append(Table(stacked, "Which model is picked", has_own_columns=True))
        return Summary("Model recovery", tables, self.notes)

    def plot(self, ax: Axes | None = None, criterion: str = "mdl") -> Axes:
        """Draw one criterion's confusion matrix.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, in a new figure.
        criterion : {"mdl", "aic", "bic", "cv"}
            The criterion whose choices are drawn.
        """
        if criterion not in CRITERIA:
            raise unknown("criterion", criterion, CRITERIA)
        return plot_matrix(self.confusion[criterion], f"Model picked by {criterion.upper()}", ax)


class RecoverySweep(Report):
    """What `recovery_sweep` returns.

    Attributes
    ----------
    rates, se : DataFrame
        As in `Recovery`, with a row for each value and true model.
    studies : dict
        Each value's `Recovery`.

    Examples
    --------
    >>> studies = mdl.datasets.recovery_studies()
    >>> sweep = mdl.recovery_sweep(studies.get, ["balanced"], n_sims=20, folds=None)
    >>> list(sweep.studies)
    ['balanced']
    """

    def __init__(self, studies: Mapping[Any, Recovery], name: str) -> None:
        self.studies = dict(studies)
        keys = pd.Index(list(studies), name=name, tupleize_cols=False)
        self.rates, self.se = (
            pd.concat([getattr(study, part) for study in studies.values()], keys=keys, names=[name])
            for part in ("rates", "se")
        )

    def summary(self) -> Summary:
        """The rates at each value."""
        rates = self.rates.dropna(axis=1, how="all")
        notes = shared_notes({value: study.notes for value, study in self.studies.items()})
        notes.insert(1, f"The largest standard error is {np.nanmax(self.se.to_numpy()):.3f}.")
        table = Table(rates, winners=rates.eq(rates.max(axis=1), axis=0))
        return Summary(f"Model recovery by {rates.index.names[0]}", [table], notes)

    def plot(self, ax: Axes | None = None, true_model: Hashable = None) -> Axes:
        """Draw the rates of one true model, by default the first.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, in a new figure.
        true_model : str, optional
            The name of the true model.
        """
        known = self.rates.index.unique(-1)
        true_model = known[0] if true_model is None else true_model
        if true_model not in known:
            raise unknown("true model", true_model, known)
        rates = self.rates.xs(true_model, level=-1).dropna(axis=1, how="all")
        return plot_sweep(rates, f"Share that picks {true_model}", ax)
