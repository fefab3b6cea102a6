"""Workers, progress and interruption, each in a real process of its own."""

import os
import signal
import subprocess
import sys
import time

import pytest

STUDY = """
import numpy as np, pandas as pd, joblib, mdlmodels as mdl

class Own(mdl.NormalModel):
    design, parameters = ("t",), (mdl.Parameter("r", 0, np.inf),)
    def mean(self, t, r):
        return (1 + t) ** -r

def study(n_jobs):
    design = mdl.datasets.delay_design()
    models = {"own": Own(None, design, sigma=0.1), "mazur": mdl.Mazur(None, design, sigma=0.1)}
    found = mdl.recovery(models, {"own": {"r": (0.2, 1)}}, n_sims=2500, n_jobs=n_jobs)
    y = models["own"].simulate([0.5], size=5000).ravel()
    data = pd.DataFrame({"y": y, "t": np.tile(design.t, 5000), "id": np.arange(50_000) // 10})
    rivals = [cls.from_formula("y ~ t", data, steps=50) for cls in (Own, mdl.Mazur)]
    classes = mdl.classify(rivals, "id", n_jobs=n_jobs)
    mdl.problem._cache.COMPLEXITIES.clear()
    nml = models["own"].comp("nml", n_jobs=n_jobs)
    return found.confusion.to_numpy().tobytes(), classes.criteria.to_numpy().tobytes(), nml
"""


def run(code, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", STUDY + code, *arguments],
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_results_are_identical_for_any_number_of_workers():
    done = run("print(study(1) == study(2))")
    assert (done.stdout, done.stderr) == ("True\n", "")


@pytest.mark.slow
def test_the_same_call_runs_on_a_dask_cluster():
    pytest.importorskip("distributed")
    code = """
if __name__ == "__main__":
    from distributed import Client, LocalCluster
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            remote = study(2)
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    print(remote == study(1), sum(counts.values()) > 10)
"""
    assert run(code).stdout == "True True\n"


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_ctrl_c_stops_work_that_would_take_days(n_jobs):
    code = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
models = [Own(None, mdl.datasets.delay_design(), sigma=0.1)]
mdl.recovery(models, {{"Own": {{"r": 1}}}}, n_sims=10, n_jobs={n_jobs})
print("started", flush=True)
try:
    mdl.recovery(models, {{"Own": {{"r": 1}}}}, n_sims=10**10, n_jobs={n_jobs})
except KeyboardInterrupt:
    print("stopped")
"""
    with subprocess.Popen(
        [sys.executable, "-c", STUDY + code], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline() == "started\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "stopped\n"
        finally:
            process.kill()


RELOADED = """
import importlib, pathlib, sys
folder = pathlib.Path(sys.argv[1])
sys.path.insert(0, str(folder))
sys.dont_write_bytecode = True
SOURCE = '''
import mdlmodels as mdl
STAKE = 1
class Scaled(mdl.NormalModel):
    design, parameters = ("t",), (mdl.Parameter("a", 0, 10),)
    def mean(self, t, a):
        return FACTOR * STAKE * a * t
'''
data = pd.DataFrame({"t": np.tile([1.0, 2, 3], 6000), "id": np.arange(18_000) // 3})
data["y"] = 6 * data.t + np.resize([0.1, 0.1, -0.1], 18_000)

def slope():
    model = mine.Scaled.from_formula("y ~ t", data, sigma=0.1)
    print(*set(model.fit_each("id", n_jobs=2).params["a"].round(4)))

if __name__ == "__main__":
    with joblib.parallel_config(backend=sys.argv[2]):
        (folder / "mine.py").write_text(SOURCE.replace("FACTOR", "1"))
        import mine
        slope()
        (folder / "mine.py").write_text(SOURCE.replace("FACTOR", "2"))
        importlib.reload(mine)
        slope()
        mine.STAKE = 3
        slope()
"""


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.slow
def test_workers_follow_a_reloaded_module_and_a_changed_constant(backend, tmp_path):
    assert run(RELOADED, tmp_path, backend).stdout.split() == ["6.0", "3.0", "1.0"]
