"""The standing study of user-style models. `python -m tests.studies` prints the details."""

import pytest

from tests.studies.__main__ import scores
from tests.studies.cases import CASES


@pytest.mark.slow
def test_no_model_is_silently_wrong_and_few_are_bothered_needlessly():
    verdicts = dict(scores(list(CASES)))
    assert len(verdicts) >= 150
    assert not {name: why for name, (kind, why) in verdicts.items() if kind == "silently wrong"}
    needless = [name for name, (kind, _) in verdicts.items() if kind.endswith("needlessly")]
    assert len(needless) <= len(verdicts) / 20, needless
