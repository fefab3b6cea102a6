"""The search of each kind of kernel."""

from collections.abc import Callable
from typing import Any

from mdlmodels.estimation._protocol import Search
from mdlmodels.estimation._regression_search import RegressionSearch
from mdlmodels.estimation._rows_search import RowsSearch
from mdlmodels.estimation.mixture._search import MixtureSearch
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._marginal import Marginal
from mdlmodels.problem._regression import has_plain_indices
from mdlmodels.problem._rows import Rows


def _rows_search(kernel: Rows) -> Search:
    return (RegressionSearch if has_plain_indices(kernel.problem) else RowsSearch)(kernel)


SEARCHES: dict[type[Kernel], Callable[[Any], Search]] = {
    Rows: _rows_search,
    Marginal: MixtureSearch,
}


def search_of(kernel: Kernel) -> Search:
    return SEARCHES[type(kernel)](kernel)
