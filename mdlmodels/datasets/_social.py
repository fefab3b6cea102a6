"""The data and the small example of the paper's sections on finite outcome spaces."""

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError

_STRATEGIES = {"CCC": 7, "CCD": 33, "CDC": 1, "CDD": 13, "DCC": 2, "DCD": 3, "DDC": 5, "DDD": 32}
_CENTRES = {"M1": (1, 2, 3, 4, 5, 6, 9, 13), "M2": (1, 3, 6, 8, 9, 11, 14, 16)}


def miettinen2020() -> pd.DataFrame:
    """The strategies of 96 subjects in a sequential prisoner's dilemma, in column strategy.

    Collected by Miettinen, Kosfeld, Fehr and Weibull (2020), and rebuilt from the counts that
    Cueva (2026) prints; the order of the rows means nothing. A strategy's letters are the first
    move, the answer to C, and the answer to D.

    Examples
    --------
    >>> mdl.datasets.miettinen2020().strategy.value_counts().head(2).to_dict()
    {'CCD': 33, 'DDD': 32}
    """
    return pd.DataFrame({"strategy": np.repeat(list(_STRATEGIES), list(_STRATEGIES.values()))})


def grid_example(p1: float = 0.3, p2: float = 0.06) -> dict[str, pd.DataFrame]:
    """The distributions of the paper's two models on a 4 × 4 grid, for `FiniteModel`.

    Each puts p1 on its centre, p2 on every adjacent cell, diagonals included, and shares the rest.
    Cells are numbered 1 to 16 by rows.

    Parameters
    ----------
    p1 : float
        The probability of a distribution's centre.
    p2 : float
        The probability of each adjacent cell.

    Returns
    -------
    dict
        A DataFrame of distributions for each model.

    Examples
    --------
    >>> [table.shape[1] for table in mdl.datasets.grid_example().values()]
    [16, 16]
    """
    place = np.column_stack(np.divmod(np.arange(16), 4))
    distance = np.abs(place[:, None] - place).max(axis=2)
    rest = (1 - p1 - p2 * (distance == 1).sum(axis=1)) / (distance > 1).sum(axis=1)
    if not (p1 > p2 > rest.max() and rest.min() >= 0):
        raise DataError(
            "The example needs p1 > p2 > what is left for each other cell, and that >= 0."
        )
    cells = pd.RangeIndex(1, 17)
    table = pd.DataFrame(
        np.select([distance == 0, distance == 1], [p1, p2], rest[:, None]), cells, cells
    )
    return {name: table.loc[list(centres)] for name, centres in _CENTRES.items()}
