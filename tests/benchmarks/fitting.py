"""Many fits at once, against loops of plain statsmodels fits."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

import mdlmodels as mdl
from tests.benchmarks import common
from tests.benchmarks.common import cost, seconds
from tests.support import KINLEY, MIRRORED, SWISSMETRO, PlainUtility


def fit_each():
    for cls, source in (
        (mdl.DualTheory, mdl.DualTheory),
        (mdl.ExpectedUtility, mdl.ExpectedUtility),
        (PlainUtility, mdl.ExpectedUtility),
    ):
        build = partial(cls.from_formula, "y ~ p + x + z", common.valuations(source, 4000))
        fresh = iter([build(sigma=0.1) for _ in range(5)])
        cost(cls.__name__, lambda fresh=fresh: next(fresh).fit_each("subject").table, 5, source)


def single_fits():
    groups = [rows for _, rows in common.valuations(mdl.DualTheory, 100).groupby("subject")]
    build = partial(mdl.DualTheory.from_formula, "y ~ p + x + z", sigma=0.1)
    cost("100 fits", lambda: [build(rows).fit() for rows in groups])


def classify():
    design = MIRRORED[MIRRORED.index % 2 == 0]
    source = mdl.ProspectTheory(None, design[["p", "x", "z"]], sigma=0.1)
    data, rng = (
        common.synthetic_panel(source, design, common.RISK_RANGES, 179),
        np.random.default_rng(0),
    )
    skipping = rng.choice(179, 36, replace=False)
    data = data.drop(
        [50 * s + row for s in skipping for row in rng.choice(50, 1 + s % 2, replace=False)]
    )
    models = partial(mdl.candidates, "risk", "y ~ p + x + z + endowment", data, steps=20)
    cost("ten models", lambda: mdl.classify(models(), "subject"))


class PlainChoice(GenericLikelihoodModel):
    def loglikeobs(self, params):
        now, later, delay = self.exog.T
        lead = params[-1] * (now - later * self.weight(delay, *params[:-1]))
        return -np.logaddexp(0, lead * (1 - 2 * self.endog))


#: The weight, the start, and the lower bounds. With lower ones, a finite difference steps below
#: zero and aborts most fits of constant sensitivity.
PLAIN_WEIGHTS = {
    mdl.Exponential: (lambda t, delta: (1 + delta) ** -t, [0.01, 0.1], 1e-8),
    mdl.Hyperbolic: (lambda t, a, g: (1 + g * t) ** (-a / g), [0.01, 0.01, 0.1], 1e-8),
    mdl.ConstantSensitivity: (lambda t, a, b: np.exp(-((a * t) ** b)), [0.01, 1, 0.1], 1e-6),
}


def kinley():
    data = common.real_data("kinley")
    samples = [
        (g.imm_chosen.to_numpy(float), g[["val_imm", "val_del", "del"]].to_numpy(float))
        for _, g in data.groupby("subject")
    ]
    for cls, (weight, start, lowest) in PLAIN_WEIGHTS.items():
        body = {"weight": staticmethod(weight), "limits": [(lowest, None)] * len(start)}
        plain = type("Plain", (PlainChoice,), body)
        build = partial(mdl.IntertemporalChoice.from_formula, KINLEY, data, discount=cls)
        # The two take turns, so that both meet the same changes in the machine's speed.
        turns = []
        for _ in range(7):
            loop, llf = common.plain_loop(plain, samples, start)
            own = np.median([seconds(partial(build().fit_each, "subject")) for _ in range(3)])
            turns.append((own, loop, loop / own, loop / (own + seconds(build, 3))))
        own, loop, ratio, with_formula = np.median(turns, axis=0)
        lead = build().fit_each("subject")._record.llf - llf
        print(
            f"{cls.__name__}: {own:.3f} s, {ratio:.1f} times faster than the loop's {loop:.1f} s, "
            f"or {with_formula:.1f} with from_formula; higher in {(lead > 1e-3).sum()} of 421, "
            f"lower in {(lead < -1e-3).sum()}"
        )


def kinley_classify():
    models = mdl.candidates("intertemporal-choice", KINLEY, common.real_data("kinley"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mdl.ApproximationWarning)
        found = []
        cost("three models", lambda: found.append(mdl.classify(models, "subject")))
    for name, each in found[0].results.items():
        errors = [complexity.error for complexity in each._by_group("fia")]
        print(f"{name}: COMP's error has median {np.median(errors):.3f}, at most {max(errors):.2f}")
    print(found[0].notes[-1])


def kinley_compare():
    models = mdl.candidates("intertemporal-choice", KINLEY, common.real_data("kinley"))
    cost("three models", lambda: str(mdl.compare(models, groups="subject")))


def distinct_delays():
    rng = np.random.default_rng(0)
    t = rng.uniform(0.1, 10, 100_000)
    data = {"t": t, "weight": 1 / (1 + 0.3 * t) + 0.05 * rng.normal(size=len(t))}
    models = partial(mdl.candidates, "discounting", "weight ~ t", data, steps=100)
    cost("three models", lambda: mdl.compare(models()))


def swissmetro():
    """xlogit is no dependency: install it for this benchmark."""
    from xlogit import MultinomialLogit

    data = common.real_data("swissmetro")
    dummies = pd.get_dummies(data.alternative, drop_first=True, dtype=float)
    columns = pd.concat([dummies, data[["time", "cost"]]], axis=1)
    peer, found = MultinomialLogit(), []

    def theirs():
        given = {"alts": data.alternative, "ids": data.situation, "avail": data.available}
        peer.fit(columns, data.chosen, [*map(str, columns)], **given, verbose=0)

    def ours():
        options = {"situation": "situation", "available": "available"}
        found.append(mdl.ConditionalLogit.from_formula(SWISSMETRO, data, **options).fit())
        return found[-1].bse

    own, other = np.median([(seconds(ours), seconds(theirs)) for _ in range(9)], axis=0)
    print(
        f"ConditionalLogit: {own:.3f} s, {own / other:.1f} times xlogit's {other:.3f} s; "
        f"log-likelihoods {found[0].llf:.3f} and {peer.loglikelihood:.3f}"
    )


BENCHMARKS = (
    *(fit_each, single_fits, classify, kinley, kinley_compare, kinley_classify),
    *(distinct_delays, swissmetro),
)
