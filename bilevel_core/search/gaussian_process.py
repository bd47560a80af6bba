"""The one module that knows GPyOpt, which it imports on first use.

GPyOpt's own fitting restarts from NumPy's global random state, so hyperparameters are tuned here, on GPy's
likelihood and gradient. A process is then a pure function of its data and hyperparameters.
"""

import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from bilevel_core.arrays import Matrix, Vector

_KERNELS = {"matern52": "Matern52", "squared-exponential": "RBF"}
_MAX_SEPARATE_LENGTHSCALES = 10
_VARIANCES, _LENGTHSCALES, _NUGGETS = (1e-2, 1e3), (1e-2, 1e2), (1e-12, 1e-3)
_LENGTHSCALE_PRIOR_WIDTH = 1.5
# GPy adds 1e-8 to the noise, and GPyOpt keeps it within 1e-9 and 1e6. Outputs of this deviation make the
# first negligible and keep the ranges above inside the second.
_SPREAD = 500.0
_TUNING_EVALUATIONS = 25
_PREDICTION_CELLS = 2_000_000  # GPy holds points × samples × variables numbers at once

_import_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class KernelFit:
    """A Gaussian process's hyperparameters, for inputs in the unit cube and outputs of variance 1."""

    kernel: str
    variance: float
    lengthscales: Vector
    """One per variable, or one for all."""
    nugget: float
    """The noise variance as a share of `variance`."""


@cache
def _libraries() -> tuple[Any, Any]:
    """GPy and GPyOpt, without the filters by which GPyOpt silences every warning in the process."""
    with _import_lock:
        # Not catch_warnings: one open on another thread would bring the filters back when it closes.
        filters: Any = warnings.filters
        before = list(filters)
        try:
            import GPy
            import GPyOpt
        finally:
            filters[:] = before
    return GPy, GPyOpt


def first_guess(kernel: str, dimension: int) -> KernelFit:
    count = dimension if dimension <= _MAX_SEPARATE_LENGTHSCALES else 1
    return KernelFit(kernel, 1.0, np.full(count, _usual_lengthscale(dimension)), 1e-8)


def _usual_lengthscale(dimension: int) -> float:
    return 0.5 * math.sqrt(dimension)


class GaussianProcess:
    """A posterior over the unit cube. The columns of `values` share one kernel. Keep it to one thread."""

    def __init__(self, points: Matrix, values: Matrix, fit: KernelFit) -> None:
        GPy, GPyOpt = _libraries()
        self.fit, self._points = fit, points
        size = np.abs(values).max(axis=0)
        size[size == 0] = 1.0
        relative = values / size  # whose squares cannot overflow
        self.level: Vector = relative.mean(axis=0) * size
        self.scale: Vector = np.where(relative.std(axis=0) > 1e-14, relative.std(axis=0), 1.0) * size
        """Each output's mean and deviation over the samples; `predict` answers in these units."""
        variance = fit.variance * _SPREAD**2
        kernel = getattr(GPy.kern, _KERNELS[fit.kernel])(
            points.shape[1], variance, fit.lengthscales.copy(), ARD=len(fit.lengthscales) > 1
        )
        self._model = GPyOpt.models.GPModel(kernel, fit.nugget * variance, max_iters=0, verbose=False)
        self._model.updateModel(points, (values - self.level) / self.scale * _SPREAD, None, None)

    def predict(self, points: Matrix) -> tuple[Matrix, Matrix]:
        """Standardised means, a column per output, and the one column of deviations that they share."""
        rows = max(1, _PREDICTION_CELLS // self._points.size)
        parts = [
            self._model.predict(points[start : start + rows], with_noise=False)
            for start in range(0, len(points), rows)
        ]
        mean, deviation = (np.concatenate(part) / _SPREAD for part in zip(*parts, strict=True))
        return mean, deviation[:, :1]


def tuned(points: Matrix, values: Matrix, start: KernelFit, checkpoint: Callable[[], None]) -> KernelFit:
    """Raise the marginal likelihood, from `start` or from the first guess if that is likelier.

    A weak log-normal prior on the lengthscales keeps a few samples from giving extreme ones.
    """
    model, dimension = GaussianProcess(points, values, start)._model.model, points.shape[1]
    usual = math.log(_usual_lengthscale(dimension))

    def cost(logs: Vector) -> tuple[float, Vector]:
        checkpoint()
        parameters = np.exp(logs)
        parameters[0] *= _SPREAD**2
        parameters[-1] *= parameters[0]
        model[:] = parameters
        slope = -np.array(model.gradient) * parameters
        slope[0] += slope[-1]
        surprise = (logs[1:-1] - usual) / _LENGTHSCALE_PRIOR_WIDTH
        slope[1:-1] += surprise / _LENGTHSCALE_PRIOR_WIDTH
        # Per value, so that the optimiser's first step is of a sensible length.
        return float(surprise @ surprise / 2 - model.log_likelihood()) / values.size, slope / values.size

    starts = [
        np.log([fit.variance, *fit.lengthscales, fit.nugget])
        for fit in (start, first_guess(start.kernel, dimension))
    ]
    found = minimize(
        cost,
        min(starts, key=lambda logs: cost(logs)[0]),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([_VARIANCES, *[_LENGTHSCALES] * len(start.lengthscales), _NUGGETS]),
        options={"maxfun": _TUNING_EVALUATIONS, "maxls": 5, "ftol": 1e-4, "gtol": 3e-3},
    )
    best = np.exp(found.x)
    return KernelFit(start.kernel, float(best[0]), best[1:-1].copy(), float(best[-1]))


@dataclass
class _Forecast:
    """Stands in for a model, so that GPyOpt's acquisitions neither predict again nor pick the best value."""

    mean: Matrix
    deviation: Matrix
    best: float
    analytical_gradient_prediction = False

    def predict(self, _points: object) -> tuple[Matrix, Matrix]:
        return self.mean, self.deviation

    def get_fmin(self) -> float:
        return self.best


def acquisition_value(name: str, k: float, mean: Matrix, deviation: Matrix, best: float) -> Vector:
    """The acquisitions of Kieffer et al. (2017, section 3.2); higher is better, so LCB is kσ − μ."""
    library, forecast = _libraries()[1].acquisitions, _Forecast(mean, deviation, best)
    if name == "lcb":
        acquisition = library.AcquisitionLCB(forecast, None, exploration_weight=k)
    elif name == "ei":
        acquisition = library.AcquisitionEI(forecast, None, jitter=0.0)
    else:  # with no margin, the likeliest improvement is an infinitely small one
        acquisition = library.AcquisitionMPI(forecast, None, jitter=1e-4)
    value: Vector = acquisition._compute_acq(None)[:, 0]
    return value
