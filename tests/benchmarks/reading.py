"""Reading three columns of a file, against pandas."""

import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mdlmodels as mdl


def seconds(call, repeats):
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=repeats))


def reading():
    rng, names = np.random.default_rng(0), ["subject", "delay", "weight"]
    for rows, unused, options in (
        (40_000, 90, {}),
        (40_000, 90, {"sep": ";", "decimal": ","}),
        (1_500_000, 0, {}),
    ):
        table = pd.DataFrame(rng.random((rows, unused)).round(4)).add_prefix("q")
        table.insert(0, "subject", [f"S{row // 50}" for row in range(rows)])
        table = table.assign(delay=rng.integers(1, 365, rows), weight=rng.random(rows).round(4))
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(path := Path(folder, "data.csv"), index=False, **options)
            plain = seconds(partial(pd.read_csv, path, usecols=names, **options), 3)
            own = seconds(partial(mdl.read_data, path, names[1:], labels=names[0]), 3)
            size = f"{path.stat().st_size / 1e6:.0f} MB, {table.shape[1]} columns {options or ''}"
        print(f"{size}: {own:.2f} s, {own / plain:.1f} times as long as pandas", flush=True)


BENCHMARKS = (reading,)
