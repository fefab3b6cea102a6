"""Cache keys know the units and their order."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mdlmodels.data._units import Units
from tests.support import Line

TRIALS = st.lists(st.integers(0, 2), min_size=1, max_size=3)
GROUP = st.lists(TRIALS, min_size=1, max_size=2)


@given(st.lists(GROUP, min_size=20, max_size=20))
def test_groups_share_a_code_only_if_their_units_have_the_same_trials_in_order(groups):
    units = [(number, trials) for number, group in enumerate(groups) for trials in group]
    rows = [(group, unit, point) for unit, (group, own) in enumerate(units) for point in own]
    group, unit, point = np.transpose(rows)
    weights = np.ones(len(rows))
    for codes, keys in (
        (Units(weights, unit).design_codes(point, group), [sorted(own) for own in groups]),
        (Units(weights).design_codes(point, group), [sorted(sum(own, [])) for own in groups]),
    ):
        assert np.equal.outer(codes, codes).tolist() == [[a == b for a in keys] for b in keys]


def test_a_problems_key_sees_the_order_within_units_and_no_other():
    def key(delays, unit=None):
        problem = Line(None, delays, sigma=1)._problem
        units = Units(np.ones(4), None if unit is None else np.array(unit))
        return replace(problem, sample=problem.sample.described(units=units)).fingerprint()

    assert key([1, 2, 3, 4]) == key([2, 1, 3, 4])
    assert key([1, 2, 3, 4], [0, 0, 1, 1]) == key([3, 4, 1, 2], [0, 0, 1, 1])
    assert key([1, 2, 3, 4], [0, 0, 1, 1]) != key([2, 1, 3, 4], [0, 0, 1, 1])
    assert key([1, 2, 3, 4], [0, 0, 1, 1]) != key([1, 2, 3, 4], [0, 1, 1, 1])
