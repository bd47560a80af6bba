import numpy as np
import pytest

from bilevel_core.search.models.fitting import (
    Form,
    Regression,
    fit,
    fit_best,
    nearest,
    richest_form,
    term_count,
)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_quadratic_is_recovered_with_its_derivatives_far_from_the_origin(size):
    rng = np.random.default_rng(size)
    root, slope = rng.normal(size=(size, size)), rng.normal(size=size)
    hessian = root + root.T
    offsets = rng.normal(size=(term_count(size, Form.FULL), size))
    model = fit(1e4 + offsets, 7 + offsets @ slope + np.vecdot(offsets @ hessian, offsets) / 2)
    value, gradient, curvature = model.expansion(np.full(size, 1e4))
    assert value[0] == pytest.approx(7)
    assert gradient[0] == pytest.approx(slope, abs=1e-7)
    assert curvature[0] == pytest.approx(hessian, abs=1e-7)


def test_the_error_is_that_of_refitting_without_each_point():
    rng = np.random.default_rng(0)
    points, values = rng.normal(size=(12, 2)), rng.normal(size=12)
    misses = [
        fit(np.delete(points, row, axis=0), np.delete(values, row))(points[row])[0] - values[row]
        for row in range(12)
    ]
    assert fit(points, values).error[0] == pytest.approx(np.mean(np.square(misses)))


def test_each_output_takes_its_own_form():
    x = np.linspace(-1, 1, 9)[:, None]
    noisy_line = x[:, 0] + 0.01 * (-1) ** np.arange(9)
    hessians = fit_best(x, np.column_stack([noisy_line, x[:, 0] ** 2])).expansion(x[0])[2]
    assert hessians.ravel() == pytest.approx([0, 2])


def test_the_form_falls_back_as_points_run_short():
    assert [richest_form(3, count) for count in (2, 7, 10)] == [Form.LINEAR, Form.DIAGONAL, Form.FULL]
    assert richest_form(100) == Form.DIAGONAL


def test_repeated_points_give_their_mean():
    model = fit(np.full((7, 2), 0.1), np.arange(7.0))
    assert model(np.array([0.1, 0.2]))[0] == pytest.approx(3)


def test_nearest_measures_in_the_given_scale():
    points = np.array([[0.0, 5.0], [1.0, 0.0], [9.0, 9.0]])
    assert nearest(points, np.zeros(2), 2).tolist() == [1, 0]
    assert nearest(points, np.zeros(2), 2, np.array([1.0, 100.0])).tolist() == [0, 1]


def test_a_regression_that_is_used_again_fits_as_a_new_one():
    points = np.random.default_rng(0).random((20, 3))
    used = Regression(points)
    used.fit(points[:, 0], [Form.DIAGONAL])
    for values in (np.sin(3 * points), points[:, 0] * points[:, 1]):
        again, new = used.fit_best(values), fit_best(points, values)
        assert again.coefficients.tolist() == new.coefficients.tolist()
        assert again.error.tolist() == new.error.tolist()
