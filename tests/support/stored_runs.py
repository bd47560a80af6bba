"""Short real runs for the tests of the store, and a way to compare them to the last bit."""

from dataclasses import fields, is_dataclass, replace
from functools import cache

import numpy as np

import bilevel_core as bl
from bilevel_core.events.trace import Trace
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store.saved import SavedRun, new_id


@cache
def _executed(problem, algorithm):
    spec = RunSpec(ProblemSpec(problem), algorithm, budget=bl.Budget(upper=40), check=problem == "smd1")
    return SavedRun("", spec, spec.prepare().execute())


def saved_run(problem="smd1", algorithm="drc-cma-es", **changes):
    return replace(_executed(problem, algorithm), **{"id": new_id(), **changes})


@cache
def typed_run():
    document = {
        "name": "Tax and output",
        "upper": {"variables": {"tax": [0, 10]}, "maximize": "tax * output"},
        "lower": {"variables": {"output": [0, 10]}, "maximize": "(11 - output - tax) * output"},
    }
    spec = RunSpec(
        ProblemSpec("Tax and output", document, "formula"), "bl-cma-es", budget=bl.Budget(upper=60)
    )
    return SavedRun(new_id(), spec, spec.prepare().execute())


def contents(item):
    """Plain data that is equal only where every type, shape and bit is. It does not use the codec."""
    if isinstance(item, Trace):
        return contents((item.info, item.all_series()))
    if is_dataclass(item):
        return type(item), {part.name: contents(getattr(item, part.name)) for part in fields(item)}
    if isinstance(item, np.ndarray):
        return item.dtype.name, item.shape, repr(item.tolist())
    if isinstance(item, tuple | list):
        return type(item), [contents(part) for part in item]
    if isinstance(item, dict):
        return {key: contents(part) for key, part in item.items()}
    return repr(item.item() if isinstance(item, np.generic) else item)
