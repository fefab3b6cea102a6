import os

# Test workers share the cores, and the arrays are too small for threads to help.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import mdlmodels as mdl

settings.register_profile("quick", max_examples=15, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def time_data():
    return mdl.datasets.synthetic_time_weights()


@pytest.fixture
def time_models(time_data):
    return mdl.candidates("discounting", "weight ~ delay", time_data)
