"""The types of the public functions' arguments."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any, Literal, Protocol, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:

    class Axes:
        """Stands for matplotlib's, which is an extra."""


__all__ = ["Axes"]


class _ArrowTable(Protocol):
    """A table of polars or Arrow."""

    @property
    def schema(self) -> object: ...


Data = pd.DataFrame | Mapping[str, ArrayLike] | Sequence[Mapping[str, object]] | _ArrowTable
Params = ArrayLike | Mapping[str, float]
#: The name of a column, several names, or a value for each row.
Groups = str | Sequence[str] | ArrayLike
Seed = int | np.random.Generator | None
File = str | os.PathLike[str] | IO[bytes]
Range = tuple[float | None, float | None]
Hypothesis = str | ArrayLike | tuple[ArrayLike, ArrayLike]
Predictions = pd.Series | pd.DataFrame | np.ndarray


class ComplexityOptions(TypedDict, total=False):
    tolerance: float | None
    max_draws: int | None
    seed: Seed
    n_jobs: int
    exact: bool


class ModelOptions(TypedDict, total=False):
    fixed: Mapping[str, float]
    tied: Mapping[str, str]
    bounds: Mapping[str, Range]
    ordered: Sequence[Sequence[str]]
    covariates: Mapping[str, str]
    freq_weights: str | ArrayLike
    missing: Literal["drop", "raise"]


class NormalOptions(ModelOptions, total=False):
    sigma: float | tuple[float | Literal["saturated"], float]
    steps: int
    cuts: ArrayLike
    censored: tuple[float | str | None, float | str | None]


class ErrorStoryOptions(ModelOptions, total=False):
    noise: Literal["logit", "probit"]
    lapse: bool


class ChoiceOptions(ErrorStoryOptions, total=False):
    alternatives: Sequence[Any]


class ChoiceSetOptions(ErrorStoryOptions, total=False):
    situation: Groups
    available: str | ArrayLike
