"""Files that the released commits wrote open with the numbers that those read off them.

Commit 7c90543 wrote format version 1, and d146890 version 2.
"""

import io
import json
import pickletools
import sys
import zipfile

import numpy as np
import pytest

import mdlmodels as mdl
from tests.fixtures.readings import readings
from tests.support import ROOT

FILES = ROOT / "tests" / "fixtures"
EXPECTED = {
    f"{version}/{name}": numbers
    for version in ("version_1", "version_2")
    for name, numbers in json.loads((FILES / version / "readings.json").read_text()).items()
}
#: These are computed anew, and so agree only to COMP's stated error.
INTEGRALS = ("comp", "length")
#: Version 1 recorded no such errors. That of a simulated information is larger than the rest.
EXPECTED["version_1/own-own_likelihood"]["comp_error"] = [0.02]
#: Commit d146890 got COMP wrong where types share a parameter of the mean.
for reading in INTEGRALS:
    del EXPECTED["version_2/own-shared_intercept"][reading]

pytestmark = pytest.mark.filterwarnings("ignore::mdlmodels.ApproximationWarning")


def load(name):
    with zipfile.ZipFile(path := FILES / f"{name}.mdl") as archive:
        has_code = any(member.endswith("pickle") for member in archive.namelist())
    if has_code and sys.version_info[:2] != (3, 11):
        pytest.skip("a stored class needs the minor version of Python that saved it")
    return mdl.load(path)


def assert_same_numbers(item, name):
    expected = dict(EXPECTED[name])
    stated = max([0.002, *expected.pop("comp_error", [])])
    found = readings(item, expected)
    assert found.keys() == expected.keys()
    for reading, numbers in expected.items():
        error = stated if reading in INTEGRALS else 1e-4
        assert found[reading] == pytest.approx(numbers, abs=error, nan_ok=True), reading


def assert_public_names_only(stream):
    with zipfile.ZipFile(stream) as archive:
        assert b"mdlmodels." not in archive.read("mdlmodels.json")
        for member in archive.namelist():
            if member.endswith("pickle"):
                words = [str(word) for _, word, _ in pickletools.genops(archive.read(member))]
                assert not [word for word in words if word.startswith("mdlmodels.")]


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_opens_with_the_same_numbers_and_can_be_saved_again(name):
    stream = io.BytesIO()
    load(name).save(stream)
    assert_public_names_only(stream)
    assert_same_numbers(load(name), name)
    assert_same_numbers(mdl.load(stream), name)


def test_a_stored_class_keeps_its_own_members():
    results = load("version_1/own-normal")
    assert results.half_life() == pytest.approx(0.693147 / 0.246004, rel=1e-5)
    assert (results.model.before, results.model.after) == (0.5, mdl.Parameter("unused", 0, 3))
    assert results.predict({"delay": [0.25]}).item() == pytest.approx(results.fittedvalues[0])


def test_fits_that_are_stored_inside_a_class_work():
    valuations, choices = load("version_1/own-second_stage").model.first_stage()
    assert valuations.model.fit().llf == pytest.approx(valuations.llf)
    assert "Mazur" in valuations.summary()
    assert_same_numbers(choices, "version_1/built_in-IntertemporalChoice")


def test_a_stored_class_keeps_its_options_and_settings():
    results = load("version_2/own-normal")
    rate = results.params["r"]
    assert results.half_life() == pytest.approx(np.log(2) / rate)
    assert (results.model.before, results.model.speed) == (0.5, 2)
    assert results.predict({"delay": [3]}).item() == pytest.approx(0.98 * np.exp(-3 * rate))


def test_stored_covariates_code_new_rows_as_they_did_the_old():
    results = load("version_2/valuations-covariates")
    log_k = results.params[["k:Intercept", "k:arm[T.new]", "k:I(age / 10)"]] @ [1, 1, 3]
    predicted = results.predict({"delay": [2], "arm": ["new"], "age": [30]})
    assert predicted.item() == pytest.approx(1 / (1 + 2 * np.exp(log_k)))


def test_a_stored_mixture_keeps_its_subjects_and_types():
    results = load("version_2/own-different_types")
    types = {f"S{i:02}": "shifted" if i % 3 else "decay" for i in range(12)}
    assert results.assignments.to_dict() == types
