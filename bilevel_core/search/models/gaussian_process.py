"""The one module that knows GPyOpt, which it imports on first use.

GPyOpt's own fitting restarts from NumPy's global random state, so hyperparameters are tuned here, on GPy's
likelihood and gradient. A process is then a pure function of its data and hyperparameters.
"""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtrs
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from bilevel_core.arrays import Matrix, Vector
from bilevel_core.search.libraries import import_library

_KERNELS = {"matern52": "Matern52", "squared-exponential": "RBF"}
_MAX_SEPARATE_LENGTHSCALES = 10
_VARIANCES, _LENGTHSCALES, _NUGGETS = (1e-2, 1e3), (1e-2, 1e2), (1e-12, 1e-3)
_LENGTHSCALE_PRIOR_WIDTH = 1.5
# GPy adds 1e-8 to the noise, and GPyOpt keeps it within 1e-9 and 1e6. Outputs of this deviation make the
# first negligible and keep the ranges above inside the second.
_SPREAD = 500.0
_TUNING_EVALUATIONS = 25
_LEAST_VARIANCE = 1e-10  # of a prediction, as in GPyOpt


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
    """GPy and GPyOpt. The latter asks `pkg_resources`, which is gone, for its version; so it is told."""
    told = ModuleType("GPyOpt.__version__")
    vars(told)["__version__"] = version("GPyOpt")
    sys.modules.setdefault(told.__name__, told)
    return import_library("GPy"), import_library("GPyOpt")


def first_guess(kernel: str, dimension: int) -> KernelFit:
    count = dimension if dimension <= _MAX_SEPARATE_LENGTHSCALES else 1
    return KernelFit(kernel, 1.0, np.full(count, _usual_lengthscale(dimension)), 1e-8)


def _usual_lengthscale(dimension: int) -> float:
    return 0.5 * math.sqrt(dimension)


class GaussianProcess:
    """A posterior over the unit cube. The columns of `values` share one kernel. Keep it to one thread."""

    def __init__(self, points: Matrix, values: Matrix, fit: KernelFit) -> None:
        GPy, GPyOpt = _libraries()
        variance, *lengthscales, noise = _parameters(fit)
        kernel = getattr(GPy.kern, _KERNELS[fit.kernel])(
            points.shape[1], variance, lengthscales, ARD=len(lengthscales) > 1
        )
        self._model = GPyOpt.models.GPModel(kernel, noise, max_iters=0, verbose=False)
        self.fit = fit
        self.observe(points, values)

    def observe(self, points: Matrix, values: Matrix) -> None:
        """Replace the data. This equals making a new process, which takes several times as long."""
        size = np.abs(values).max(axis=0)
        size[size == 0] = 1.0
        relative = values / size  # whose squares cannot overflow
        deviation = relative.std(axis=0)
        self.level: Vector = relative.mean(axis=0) * size
        self.scale: Vector = np.where(deviation > 1e-14, deviation, 1.0) * size
        """Each output's mean and deviation over the samples; `predict` answers in these units."""
        self._points, self._value_count = points, values.size
        self._model.updateModel(points, (values - self.level) / self.scale * _SPREAD, None, None)

    def predict(self, points: Matrix) -> tuple[Matrix, Matrix]:
        """Standardised means, a column per output, and the one column of deviations that they share.

        It reads the model's posterior, since the model's `predict` spends most of its time on bookkeeping.
        """
        model, lengthscales = self._model.model, self.fit.lengthscales
        covariance = model.kern.K_of_r(cdist(points / lengthscales, self._points / lengthscales))
        explained = dtrtrs(model.posterior.woodbury_chol, covariance.T, lower=1)[0].T
        variance = self.fit.variance * _SPREAD**2 - np.vecdot(explained, explained)
        deviation = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
        return covariance @ model.posterior.woodbury_vector / _SPREAD, deviation[:, None] / _SPREAD

    def tune(self, checkpoint: Callable[[], None]) -> None:
        """Raise the marginal likelihood, from the present `fit` or from the first guess if that is likelier.

        A weak log-normal prior on the lengthscales keeps a few samples from giving extreme ones.
        """
        model, kernel, dimension = self._model.model, self.fit.kernel, self._points.shape[1]
        usual = math.log(_usual_lengthscale(dimension))

        def adopt(logs: Sequence[float]) -> None:
            variance, *lengthscales, nugget = map(math.exp, logs)
            self.fit = KernelFit(kernel, variance, np.array(lengthscales), nugget)
            model[:] = _parameters(self.fit)

        @cache
        def cost(*logs: float) -> tuple[float, Vector]:
            checkpoint()
            adopt(logs)
            slope = -np.array(model.gradient) * _parameters(self.fit)
            slope[0] += slope[-1]
            surprise = (np.array(logs[1:-1]) - usual) / _LENGTHSCALE_PRIOR_WIDTH
            slope[1:-1] += surprise / _LENGTHSCALE_PRIOR_WIDTH
            # Per value, so that the optimiser's first step is of a sensible length.
            total = float(surprise @ surprise / 2 - model.log_likelihood())
            return total / self._value_count, slope / self._value_count

        starts = [
            np.log([fit.variance, *fit.lengthscales, fit.nugget])
            for fit in (self.fit, first_guess(kernel, dimension))
        ]
        found = minimize(
            lambda logs: cost(*logs),
            min(starts, key=lambda logs: cost(*logs)[0]),
            jac=True,
            method="L-BFGS-B",
            bounds=np.log([_VARIANCES, *[_LENGTHSCALES] * len(self.fit.lengthscales), _NUGGETS]),
            options={"maxfun": _TUNING_EVALUATIONS, "maxls": 5, "ftol": 1e-4, "gtol": 3e-3},
        )
        adopt(found.x.tolist())


def _parameters(fit: KernelFit) -> Vector:
    """As GPy lists them: the kernel's variance, its lengthscales and the noise variance."""
    variance = fit.variance * _SPREAD**2
    return np.array([variance, *fit.lengthscales, fit.nugget * variance])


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
