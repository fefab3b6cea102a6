"""python -m tests.benchmarks [NAME ...]

Every benchmark runs in a process of its own, on one core, with empty caches.
"""

import os
import subprocess
import sys

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

from tests.benchmarks import complexity, fitting, maxima, reading, regressions, scaling, types  # noqa: E402

BENCHMARKS = {
    function.__name__: function
    for module in (complexity, fitting, regressions, types, scaling, maxima, reading)
    for function in module.BENCHMARKS
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"Choose from: {', '.join(BENCHMARKS)}")
    if len(names) == 1:
        print(f"== {names[0]}", flush=True)
        BENCHMARKS[names[0]]()
    else:
        for name in names:
            subprocess.run([sys.executable, "-m", "tests.benchmarks", name], check=True)
