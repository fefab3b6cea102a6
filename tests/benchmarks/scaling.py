"""How time and memory grow with the work, and fall with the workers."""

import numpy as np
import pandas as pd

import mdlmodels as mdl
from tests.benchmarks.common import peak_megabytes, seconds, valuations


def growth(label, prepare, sizes, repeats):
    small, large = (seconds(prepare(size), repeats) for size in sizes)
    print(
        f"{sizes[1]:,} {label}: {large:.2f} s, {large / small:.1f} times as long as {sizes[0]:,}; "
        f"peak memory {peak_megabytes():.0f} MB"
    )


def million_rows():
    def prepare(rows):
        delay = np.resize([0.25, 0.5, 1, 2, 3, 4], rows)
        weight = (1 + 0.6 * delay) ** -0.4 + np.random.default_rng(0).normal(0, 0.05, rows)
        data = pd.DataFrame({"subject": np.arange(rows) // 6, "delay": delay, "weight": weight})
        return lambda: mdl.compare(
            mdl.candidates("discounting", "weight ~ delay", data), groups="subject"
        )

    growth("rows", prepare, (100_000, 1_000_000), 3)


def subjects():
    def prepare(count):
        data = valuations(mdl.ExpectedUtility, count)
        return lambda: (
            mdl.ExpectedUtility.from_formula("y ~ p + x + z", data, steps=20)
            .fit_each("subject")
            .table
        )

    growth("subjects", prepare, (4_000, 40_000), 3)


def study(n_sims, n_jobs=1):
    models, truth = mdl.datasets.recovery_studies()["EU against DT"]
    return lambda: mdl.recovery(models, {"EU": truth["EU"]}, n_sims, n_jobs=n_jobs)


def simulations():
    growth("simulations", study, (10_000, 100_000), 1)


def workers():
    one, two = (seconds(study(100_000, n_jobs)) for n_jobs in (1, 2))
    print(
        f"100,000 simulations: two workers take {two:.0f} s, {one / two:.2f} times faster than one"
    )


BENCHMARKS = (million_rows, subjects, simulations, workers)
