"""The link of a range: the map between a real *index* and a value within that range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

#: exp of a larger index would overflow.
_LARGEST_INDEX = 700


@dataclass(frozen=True)
class Link:
    """The identity on a line, the log of the distance on a half-line, and the logit in an interval.

    An end is a number, or an array of finite ones.
    """

    lower: Any
    upper: Any

    @property
    def name(self) -> str:
        return ("identity", "log", "logit")[_is_end(self.lower) + _is_end(self.upper)]

    def value(self, index: Any) -> Any:
        if self.name == "identity":
            return index
        index = np.clip(index, -_LARGEST_INDEX, _LARGEST_INDEX)
        if self.name == "logit":
            return self.lower + (self.upper - self.lower) * expit(index)
        return self.lower + np.exp(index) if _is_end(self.lower) else self.upper - np.exp(index)

    def index(self, value: Any) -> Any:
        if self.name == "identity":
            return value
        if self.name == "logit":
            return logit((value - self.lower) / (self.upper - self.lower))
        return np.log(value - self.lower if _is_end(self.lower) else self.upper - value)


def _is_end(end: Any) -> bool:
    return bool(np.ndim(end) or np.isfinite(end))
