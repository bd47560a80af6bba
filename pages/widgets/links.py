"""Specs as a page's settings, which is what a link carries."""

from bilevel_core.algorithms.registry import algorithm_names
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from pages.widgets.memory import as_text
from pages.widgets.problem_keys import offer_problem

OPTION_PREFIX = "option."
_SIZES = {"n_upper": "upper", "n_lower": "lower"}


def problem_link(spec: ProblemSpec) -> dict[str, str]:
    """The query parameters that select this problem on any page with a problem picker."""
    if spec.kind == "builtin" and set(spec.parameters) <= set(_SIZES):
        return {"problem": spec.name} | {_SIZES[name]: str(size) for name, size in spec.parameters.items()}
    return {"problem": offer_problem(spec)}


def run_link(spec: RunSpec) -> dict[str, str]:
    """The query parameters that fill a page's common pickers with this run's settings."""
    settings: dict[str, object] = {
        "seed": spec.seed,
        "upper_budget": spec.budget.upper,
        "lower_budget": spec.budget.lower,
        "seconds": spec.budget.seconds,
        "target": spec.target,
    }
    if spec.algorithm in algorithm_names():  # a saved run opens without its algorithm
        settings["algorithm"] = spec.algorithm
        settings |= {OPTION_PREFIX + name: value for name, value in spec.options.items()}
    return problem_link(spec.problem) | {
        name: as_text(value) for name, value in settings.items() if value is not None
    }
