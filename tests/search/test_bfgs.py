"""The damped BFGS update."""

import numpy as np
import pytest

from bilevel_core.search.bfgs import damped_bfgs

HESSIAN, STEP = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([1.0, -2.0])


def test_the_update_meets_the_secant_equation():
    change = np.array([4.0, -1.0])
    updated = damped_bfgs(HESSIAN, STEP, change)
    assert updated @ STEP == pytest.approx(change)
    assert updated == pytest.approx(updated.T)


def test_negative_curvature_leaves_a_fifth_of_the_modelled_one():
    updated = damped_bfgs(HESSIAN, STEP, -STEP)
    assert STEP @ updated @ STEP == pytest.approx(0.2 * STEP @ HESSIAN @ STEP)
    assert np.linalg.eigvalsh(updated).min() > 0


def test_a_stack_is_updated_row_by_row_and_useless_steps_change_nothing():
    steps, changes = np.array([STEP, STEP, [0, 0], STEP]), np.array([[4, -1], -STEP, [1, 1], [np.nan, 1]])
    updated = damped_bfgs(np.tile(HESSIAN, (4, 1, 1)), steps, changes)
    for row in (0, 1):
        assert updated[row] == pytest.approx(damped_bfgs(HESSIAN, steps[row], changes[row]))
    assert (updated[2:] == HESSIAN).all()
