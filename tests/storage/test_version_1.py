"""Files that commit 7c90543 wrote open with the numbers that it read off them."""

import io
import json
import pickletools
import sys
import zipfile

import pytest

import mdlmodels as mdl
from tests.fixtures.readings import readings
from tests.support import ROOT

FILES = ROOT / "tests" / "fixtures" / "version_1"
EXPECTED = json.loads((FILES / "readings.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::mdlmodels.ApproximationWarning")


def load(name):
    with zipfile.ZipFile(path := FILES / f"{name}.mdl") as archive:
        has_code = any(member.endswith("pickle") for member in archive.namelist())
    if has_code and sys.version_info[:2] != (3, 11):
        pytest.skip("a stored class needs the minor version of Python that saved it")
    return mdl.load(path)


def assert_same_numbers(item, name):
    found = readings(item)
    assert found.keys() == EXPECTED[name].keys()
    for reading, numbers in EXPECTED[name].items():
        # COMP is computed anew, to its stated error. That of a simulated information is larger.
        stated = 0.02 if name == "own-own_likelihood" else 0.002
        error = stated if reading in ("comp", "length") else 1e-4
        assert found[reading] == pytest.approx(numbers, abs=error, nan_ok=True), reading


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_opens_with_the_same_numbers(name):
    assert_same_numbers(load(name), name)


@pytest.mark.parametrize("name", EXPECTED)
def test_saved_again_it_holds_public_names_only(name):
    stream = io.BytesIO()
    load(name).save(stream)
    with zipfile.ZipFile(stream) as archive:
        assert b"mdlmodels." not in archive.read("mdlmodels.json")
        for member in archive.namelist():
            if member.endswith("pickle"):
                words = [str(word) for _, word, _ in pickletools.genops(archive.read(member))]
                assert not [word for word in words if word.startswith("mdlmodels.")]
    assert_same_numbers(mdl.load(stream), name)


def test_a_stored_class_keeps_its_own_members():
    results = load("own-normal")
    assert results.half_life() == pytest.approx(0.693147 / 0.246004, rel=1e-5)
    assert (results.model.before, results.model.after) == (0.5, mdl.Parameter("unused", 0, 3))
    assert results.predict({"delay": [0.25]}).item() == pytest.approx(results.fittedvalues[0])


def test_fits_that_are_stored_inside_a_class_work():
    valuations, choices = load("own-second_stage").model.first_stage()
    assert valuations.model.fit().llf == pytest.approx(valuations.llf)
    assert "Mazur" in valuations.summary()
    assert_same_numbers(choices, "built_in-IntertemporalChoice")
