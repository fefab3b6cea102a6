"""The loss of a logit whose advantages are a few coefficients times features of the design.

Finite differences then touch the coefficients alone, and matrix products do the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from mdlmodels.numerics._arrays import Array, Values, blocks
from mdlmodels.numerics._categorical import Factored, readable
from mdlmodels.numerics._likelihood import Batch
from mdlmodels.numerics._objective import Objective, three_point

_FEATURES, _LARGEST = "_features", "_largest"
#: Below this, the rounding of a tie is too small to matter.
_HARMLESS = 1e6


@dataclass(frozen=True)
class LinearObjective(Objective):
    factored: Factored

    def prepared(self, batch: Batch) -> Batch:
        features = self.factored.features(batch.columns)
        return replace(batch, columns={_FEATURES: features, _LARGEST: np.abs(features).max()})

    def _differences(
        self, values: Values, owner: Array, batch: Batch, opposite: Array, central: bool
    ) -> tuple[Array, Array, Array, Array]:
        count, k = opposite.shape
        table = self.factored.coefficients(values)
        table = table.reshape(-1, count, table.shape[1])
        table[1:] -= table[0]
        if central:
            table[1 : k + 1] = three_point(table[1 : k + 1], table[k + 1 :], opposite.T[..., None])
        table, features = table[: k + 1].transpose(1, 0, 2), batch.columns[_FEATURES]
        is_large = ~(np.abs(table[:, 0]).sum(axis=1) * batch.columns[_LARGEST] < _HARMLESS)
        loss, sums = np.empty(count), np.empty((count, k + 1, k))
        counts = replace(batch, columns={})
        for rows in blocks(count, features.shape[-1], 12_000):
            data = counts.take(owner[rows])
            own = features if features.ndim == 2 else features.take(owner[rows], axis=0)
            products = table[rows] @ own
            centre, changes = products[:, 0].copy(), products[:, 1:]
            if (large := np.flatnonzero(is_large[rows])).size:
                sizes = np.abs(table[rows][large, :1]) @ np.abs(
                    own if own.ndim == 2 else own[large]
                )
                centre[large] = readable(centre[large], sizes[:, 0] / 2)
            loss[rows], first, second = self.likelihood.expansion(centre, data)
            weighted = products * second[:, None]
            weighted[:, 0] = first
            np.matmul(weighted, changes.transpose(0, 2, 1), out=sums[rows])
        sums = sums.transpose(1, 2, 0).copy()
        return loss, np.ones(count), sums[0], sums[1:]
