"""The process's warning filters belong to the user."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from mdlmodels._errors import DataWarning, all_silenced, silenced, warn
from tests.support import ROOT


@pytest.mark.parametrize("silence", [all_silenced, lambda: silenced(DataWarning, "odd")])
def test_silence_holds_in_one_thread_and_leaves_nothing(silence):
    before = list(warnings.filters)
    with silence(), ThreadPoolExecutor(1) as pool:
        warn("odd", DataWarning)
        assert isinstance(pool.submit(warn, "odd", DataWarning).exception(), DataWarning)
    assert warnings.filters == before


def test_other_libraries_can_be_silenced():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with all_silenced():
            warnings.warn("inside", stacklevel=1)
        warnings.warn("outside", stacklevel=1)
    assert [str(one.message) for one in caught] == ["outside"]


def test_importing_adds_no_filter():
    script = "import warnings as w, mdlmodels as m; f=w.filters[:]; m.Mazur; print(f == w.filters)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.strip() == "True"
