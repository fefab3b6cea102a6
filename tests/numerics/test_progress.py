import io
import sys
import threading
import time
import types

import numpy as np
import pytest

import mdlmodels as mdl
from mdlmodels.numerics import _progress
from mdlmodels.numerics._parallel import Job, run_jobs
from tests.support import theory


@pytest.fixture
def screen(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 0.0)
    monkeypatch.setattr(_progress, "_PAUSE", 0.005)

    def opened(kind):
        stream = io.StringIO()
        stream.isatty = lambda: kind == "terminal"
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
        if kind == "notebook":
            monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
        return stream

    return opened


@pytest.mark.parametrize("kind", ["terminal", "notebook", "log"])
def test_jobs_are_counted_for_people_and_not_in_logs(kind, screen):
    stream = screen(kind)
    run_jobs([Job(lambda: time.sleep(0.2), lambda _: None)] * 3, 3, 1, "Waiting")
    assert ("Waiting 2/3" in stream.getvalue()) == (kind != "log")
    assert bool(stream.getvalue()) == (kind != "log")


def test_a_comparison_and_comp_say_what_they_are_doing(screen):
    def dawdle(t, k):
        time.sleep(0.002)
        return np.exp(-k * t)

    stream, t = screen("terminal"), np.arange(1.0, 7)
    model = theory(dawdle, ("k", 0, 2))(np.exp(-t) + 0.01 * (-1) ** t, t, sigma=0.1)
    mdl.compare({"Slow": model}, folds=None)
    assert "Comparing Slow 0/1 > COMP" in stream.getvalue()
    model.comp(tolerance=1e-3)
    assert "] COMP" in stream.getvalue()


def test_an_error_leaves_no_thread_behind(screen):
    screen("terminal")
    before = {thread.name for thread in threading.enumerate()}
    with pytest.raises(ZeroDivisionError), _progress.progress("Failing"):
        assert {thread.name for thread in threading.enumerate()} > before
        raise ZeroDivisionError
    assert not [t for t in threading.enumerate() if "_draw" in t.name]
