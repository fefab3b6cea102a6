import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdlmodels.numerics._curvature import Derivatives
from mdlmodels.numerics._differences import Stencil

MATRIX = np.array([[2.0, 0.5], [0.5, 1]])
POINTS = st.lists(st.sampled_from([0, 1e-9, 0.3, 0.99, 1]), min_size=2, max_size=2).map(np.array)


def quadratic(x):
    assert ((x >= 0) & (x <= 1)).all()
    return -0.5 * np.einsum("...i,ij,...j", x, MATRIX, x)


@given(POINTS)
def test_a_stencil_is_exact_for_a_quadratic_and_stays_in_its_box(x):
    stencil, steps = Stencil.in_box(x[None], np.full((1, 2), 0.05), (0, 1), "mixed")
    values = quadratic(stencil.points)
    assert np.ravel(stencil.first(values)) / steps[0] == pytest.approx(-MATRIX @ x)
    assert stencil.matrix(values)[0] / np.outer(steps, steps) == pytest.approx(-MATRIX)


@given(POINTS)
def test_derivatives_inside_and_on_bounds(x):
    local = Derivatives(quadratic, x.astype(float), np.zeros(2), np.ones(2))
    assert local.jacobian(quadratic) == pytest.approx(-MATRIX @ x, abs=1e-8)
    assert local.hessian() == pytest.approx(-MATRIX, rel=1e-5)


def test_rounding_is_told_from_curvature():
    stencil = Stencil.along_axes(np.full((1, 2), 0.5), 1e-3, "checked")
    values = quadratic(stencil.points)
    assert max(stencil.rounding(values)) < 1e-15 < 1e-6 < max(stencil.rounding(values.round(4)))
