"""BOBP's loop (Kieffer et al. 2017, algorithm 1): model, choose, sample."""

from collections.abc import Iterator

import numpy as np

from bilevel_core.algorithms.base import Search
from bilevel_core.algorithms.bobp.belief import CONFIDENCE, Belief, training_sets
from bilevel_core.algorithms.bobp.samples import Sampler
from bilevel_core.algorithms.bobp.settings import BobpSettings
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Event, Population
from bilevel_core.events.bayesian import BayesianChoice, BayesianSamples
from bilevel_core.search.base import from_unit, to_unit
from bilevel_core.search.design import latin_hypercube
from bilevel_core.search.models.fitting import nearest
from bilevel_core.search.models.gaussian_process import GaussianProcess, first_guess
from bilevel_core.stopping import StopReason

_DEFAULT_SAMPLES = 200
_RETUNING_GROWTH = 1.15
_REPEAT = 1e-6
"""A proposal this near a sample, in box widths, tells nothing new."""
_SECOND_LOOK = (3.0, 4.0, 6.0, 10.0, 20.0, 50.0) * 2
"""Before a run ends, LCB takes a step with each of these k: a model is often too sure of a local optimum."""
_BOLD_CAUTION = 0.25
_PROGRESS, _NEW_BASIN = 1e-6, 1e-4
"""The least gains that count, and that undo a decision to stop, as shares of F's spread over the samples."""


def bobp(box: BlackBox, settings: BobpSettings, rng: Rng) -> Search:
    size = len(box.upper_bounds)
    sampler, chooser = Sampler(box, settings, rng), _Chooser(box, settings, rng)
    design = latin_hypercube(settings.initial_samples or max(5, size + 1), size, rng)
    for x in from_unit(design, box.upper_bounds):
        yield from _sample(sampler, x)
    cap = box.budget.upper or box.upper_evaluations + _DEFAULT_SAMPLES
    patience = 40 + 2 * min(size, 20)
    mark, idle = sampler.best.pair, 0
    verdict, second_look = None, list(_SECOND_LOOK)
    while box.upper_evaluations < cap:
        samples = sampler.event()
        choice = chooser.choose(samples, second_look.pop(0) if verdict else None)
        yield choice
        yield from _sample(sampler, choice.x)

        best, idle = sampler.best.pair, idle + 1
        least_gain = (_NEW_BASIN if verdict else _PROGRESS) * _spread(samples)
        if best.violation < mark.violation or mark.F - least_gain > best.F:
            mark, idle, verdict, second_look = best, 0, None, list(_SECOND_LOOK)
        recent = np.array(chooser.proposals[-settings.stop_window :])
        settled = len(recent) == settings.stop_window and best.violation == 0
        if verdict:
            if not second_look:
                return verdict
        elif settled and variance_ratio(recent, design) < settings.variance_ratio:
            verdict = StopReason.CONVERGED
        elif idle >= patience:
            verdict = StopReason.STAGNATED
        if verdict and not settings.second_look:
            return verdict
    return StopReason.UPPER_BUDGET


def variance_ratio(recent: Matrix, initial: Matrix) -> float:
    """BLEAQ's stopping measure (Sinha et al. 2020, eq. 4), which BOBP takes over its latest points."""
    return float(recent.var(axis=0).sum() / initial.var(axis=0).sum())


def _spread(samples: BayesianSamples) -> float:
    finite = samples.F[np.isfinite(samples.F)]
    return float(np.ptp(finite)) if len(finite) else 0.0


def _sample(sampler: Sampler, x: Vector) -> Iterator[Event]:
    taken = sampler.take(x)
    yield sampler.event()
    yield Population.of([sample.pair for sample in taken])
    yield Best(sampler.best.pair)


class _Chooser:
    """Keeps the models from step to step, and turns samples into the next x."""

    def __init__(self, box: BlackBox, settings: BobpSettings, rng: Rng) -> None:
        self._box, self._settings, self._rng = box, settings, rng
        self._models: list[GaussianProcess | None] = [None] * 3
        self._tuned_at = [0] * 3
        self._caution, self._safety = -CONFIDENCE, CONFIDENCE
        self.proposals: list[Vector] = []
        """The acquisition's best point at each step, in the unit cube."""

    def choose(self, samples: BayesianSamples, bold_k: float | None) -> BayesianChoice:
        box, settings = self._box, self._settings
        acquisition, k = (settings.acquisition, settings.k) if bold_k is None else ("lcb", bold_k)
        self._update_models(samples)
        self._adapt_caution(samples)
        if bold_k is not None:
            # Hope nears new ground from outside, and full caution rules it out for being new.
            self._caution = self._caution if self._caution < 0 else _BOLD_CAUTION
        belief = Belief(samples, box.upper_bounds, self._models, self._caution)
        seed = int(self._rng.integers(2**31))
        point = belief.preferred(acquisition, k, seed, box.checkpoint)
        self.proposals.append(point)
        exploring = bool(np.abs(belief.points - point).max(axis=1).min() < _REPEAT)
        fits = [model.fit if model else None for model in self._models]
        return BayesianChoice(
            samples=len(samples.x),
            objective_fit=fits[0],
            constraint_fit=fits[1],
            margin_fit=fits[2],
            caution=self._caution,
            acquisition=acquisition,
            k=k,
            seed=seed,
            x=from_unit(belief.emptiest(self._rng) if exploring else point, box.upper_bounds),
            exploring=exploring,
        )

    def _adapt_caution(self, samples: BayesianSamples) -> None:
        """Hope alone nears an active constraint from outside and never yields a feasible pair.

        So a miss is followed by a cautious step, whose safety distance shrinks while such steps succeed.
        """
        if not self.proposals or samples.violation.min() > 0:
            return
        tried = nearest(to_unit(samples.x, self._box.upper_bounds), self.proposals[-1], 1)[0]
        missed = samples.violation[tried] > 0
        if self._caution > 0:
            self._safety = min(4 * self._safety, CONFIDENCE) if missed else self._safety / 3
        # If even full caution missed, more of it would only miss again at the same place.
        self._caution = self._safety if missed and self._caution < CONFIDENCE else -CONFIDENCE

    def _update_models(self, samples: BayesianSamples) -> None:
        """Every sample enters the posterior, but hyperparameters wait until the data have grown."""
        for number, data in enumerate(training_sets(samples, self._box.upper_bounds)):
            if data is None:
                continue
            if model := self._models[number]:
                model.observe(*data)
            else:
                guess = first_guess(self._settings.kernel, samples.x.shape[1])
                model = self._models[number] = GaussianProcess(*data, guess)
            if len(data[0]) >= _RETUNING_GROWTH * self._tuned_at[number]:
                model.tune(self._box.checkpoint)
                self._tuned_at[number] = len(data[0])
