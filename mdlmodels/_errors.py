"""The library's errors and warnings."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any


class MDLError(ValueError):
    """Base of every error that mdlmodels raises about a model or its data.

    Examples
    --------
    >>> try:
    ...     mdl.Mazur.from_formula("y ~ t", {"t": [1, 2]})
    ... except mdl.MDLError as error:
    ...     print(error)
    Unknown column 'y'. Choose from: t.
    """


class DataError(MDLError):
    """The data or an option cannot be used. The message names the cause and the fix.

    Examples
    --------
    >>> mdl.Mazur.from_formula("y ~ t", {"t": [1, 2]})
    Traceback (most recent call last):
    mdlmodels._errors.DataError: Unknown column 'y'. Choose from: t.
    """


class ComplexityError(MDLError):
    """The complexity is infinite or undefined. The message names the parameter.

    Examples
    --------
    >>> try:
    ...     mdl.Mazur(None, [1, 2]).comp()
    ... except mdl.ComplexityError:
    ...     print("sigma needs a floor")
    sigma needs a floor
    """


class InfiniteComplexityError(ComplexityError):
    """Unlike an unidentified parameter, this also rules out the NML."""


class NotApplicableError(MDLError, NotImplementedError):
    """A method has no meaning for this kind of model. The message says what to use.

    Examples
    --------
    >>> try:
    ...     mdl.Mazur(None, [1, 2]).fit_regularized()
    ... except mdl.NotApplicableError as error:
    ...     print(error)
    fit_regularized does not apply to Mazur. A penalised fit has no COMP; use bounds=.
    """


class ApproximationWarning(UserWarning):
    """A number may be further from the truth than its error says, or its error is large.

    Examples
    --------
    This stops a script at the first doubtful number:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", mdl.ApproximationWarning)
    ...     print(round(mdl.Mazur(None, range(1, 11), sigma=0.05).comp(), 1))
    3.3
    """


class DataWarning(UserWarning):
    """The data can be used, but look like a mistake.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", mdl.DataWarning)
    ...     in_percent = mdl.Mazur([90, 70, 50], [1, 2, 3])
    >>> "Check the units" in str(caught[0].message)
    True
    """


#: Decorators put frames of contextlib between our own.
_OURS = ("mdlmodels", "contextlib")
_LISTENERS: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())
_SILENCED: ContextVar[tuple[tuple[type[Warning], str], ...]] = ContextVar("silenced", default=())


@contextmanager
def noted_doubts() -> Iterator[list[str]]:
    """Gathers the text of each `DataWarning`, for a result's notes."""
    doubts: list[str] = []
    token = _LISTENERS.set((*_LISTENERS.get(), doubts))
    try:
        yield doubts
    finally:
        _LISTENERS.reset(token)


@contextmanager
def silenced(category: type[Warning], start: str = "") -> Iterator[None]:
    """Holds back, in this thread, those of our warnings that match the pattern `start`.

    `warnings.catch_warnings` swaps the filters of all threads, and may restore the wrong ones.
    """
    token = _SILENCED.set((*_SILENCED.get(), (category, start)))
    try:
        yield
    finally:
        _SILENCED.reset(token)


class _WhileSilenced:
    """Stands for a filter's pattern, and matches only in a thread that has silenced everything."""

    def match(self, message: str) -> bool:
        return (Warning, "") in _SILENCED.get()


@contextmanager
def all_silenced() -> Iterator[None]:
    """Holds back other libraries' warnings too, by a filter that no other thread feels."""
    own: Any = ("ignore", _WhileSilenced(), Warning, None, 0)
    filters: Any = warnings.filters
    holder: Any
    filters.insert(0, own)
    try:
        with silenced(Warning):
            yield
    finally:
        for holder in (filters, warnings.filters):  # another thread may have swapped in a copy
            with suppress(ValueError):
                holder.remove(own)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside the package, however deep the cause lies."""
    for doubts in _LISTENERS.get() if category is DataWarning else ():
        doubts += [message] * (message not in doubts)
    if any(issubclass(category, kind) and re.match(s, message) for kind, s in _SILENCED.get()):
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join the first few items with commas."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[object]) -> DataError:
    """The error for a name that is not among the known ones."""
    names = [str(item) for item in known]
    lowered = {item.strip().lower(): item for item in names}
    close = get_close_matches(str(name).lower(), lowered, n=1)
    hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
    choices = f"Choose from: {listing(names, 20)}." if names else "There are none to choose from."
    return DataError(f"Unknown {kind} {name!r}.{hint} {choices}")


def does_not_apply(name: str, instead: str) -> Any:
    """A method that says so, in place of an inherited one that would mislead."""

    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        raise NotApplicableError(f"{name} does not apply to {type(self).__name__}. {instead}")

    method.__name__, method.__doc__ = name, f"Does not apply. {instead}"
    return method
