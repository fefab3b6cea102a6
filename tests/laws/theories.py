"""The theories that the kinds use, written as a user would write them.

All have a level `a`, a slope `b` on the column x, and a contrast `c` on the dummy d. The contrast
is centred, so a flipped dummy only changes its sign, and the ranges describe the same predictions.
"""

import numpy as np
from scipy import special, stats

import mdlmodels as mdl

PARAMETERS = tuple(map(mdl.Parameter, "abc"))


def level(d, a, c):
    return a + c * (d - 0.5)


def line(x, d, a, b, c):
    return level(d, a, c) + b * x


def decay(x, d, a, b, c):
    return level(d, a, c) * np.exp(-b * x)


class Line(mdl.NormalModel):
    design = ("x", "d")
    parameters = PARAMETERS

    def mean(self, x, d, a, b, c):
        return line(x, d, a, b, c)


class Decay(Line):
    def mean(self, x, d, a, b, c):
        return decay(x, d, a, b, c)


class Slope(mdl.NormalModel):
    """It leaves the dummy to a covariate."""

    design = ("x",)
    parameters = PARAMETERS[:2]

    def mean(self, x, a, b):
        return a + b * x


class Binary(mdl.ChoiceModel):
    design = ("x", "d")
    parameters = PARAMETERS

    def utilities(self, x, d, a, b, c):
        return 0 * x, line(x, d, a, b, c)


class Multinomial(Binary):
    alternatives = (0, 1, 2)

    def utilities(self, x, d, a, b, c):
        return 0 * x, level(d, a, c), b * x


class Shelf(mdl.ChoiceSetModel):
    design = ("x", "d", "branded")
    parameters = PARAMETERS

    def utility(self, x, d, branded, a, b, c):
        return branded * level(d, a, c) + b * x


class Durations(mdl.DistributionModel):
    design = ("x", "d")
    parameters = PARAMETERS

    def distribution(self, x, d, a, b, c):
        return stats.gamma(8, scale=decay(x, d, a, b, c) / 8)


class Waiting(mdl.MDLModel):
    parameters = PARAMETERS

    def loglikeobs(self, params):
        """A gamma distribution of shape 8, as in `Durations`."""
        scale = decay(*self.exog.T, *params) / 8
        return 7 * np.log(self.endog) - self.endog / scale - 8 * np.log(scale) - special.gammaln(8)

    def draw(self, params, rng):
        return rng.gamma(8, decay(*self.exog.T, *params) / 8)
