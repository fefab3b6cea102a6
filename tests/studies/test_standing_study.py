"""The standing study of user-style models. `python -m tests.studies` prints the details."""

import pytest

from tests.studies.cases import CASES
from tests.studies.scoring import score_alone, score_by_subject

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", CASES)
def test_a_model_is_right_or_its_user_is_told(name):
    verdict, why = score_alone(name, CASES[name])
    assert verdict in ("right", "told"), why


@pytest.mark.parametrize("name", CASES)
def test_each_subject_of_a_batch_reaches_its_maximum(name):
    verdict, why = score_by_subject(name, CASES[name])
    assert verdict in ("right", "told"), why
