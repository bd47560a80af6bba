"""Checks on a run that came from outside: every field has its declared type, and the sizes agree."""

from dataclasses import is_dataclass, replace
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np

from bilevel_core.algorithms.registry import BUILT_IN, DEFAULT_ALGORITHM, GO_PREFIX, NAME
from bilevel_core.errors import InputError
from bilevel_core.events import Best, Event, Population
from bilevel_core.events.trace import (
    MAX_BYTES,
    MAX_SERIES_LENGTH,
    MIN_SERIES_LENGTH,
    Record,
    RunInfo,
    size_of,
)
from bilevel_core.runs.limits import Limits
from bilevel_core.runs.store.saved import SavedRun
from bilevel_core.runs.store.stored_types import field_types

_MAX_COUNT = 2**53
_ESTIMATE_SLACK = 1.02
"""Objects' sizes differ a little between versions of Python, and a full trace must open on each."""
_BYTES_PER_VARIABLE = 64_000
"""What thinning can leave of a large problem's run: up to eight matrices of a population of 1,000."""


def require_trace_limits(run: SavedRun, records_in_file: int) -> None:
    """Refuse a run that holds more than a trace would have kept of it. The message is a clause."""
    lengths = [len(records) for _, records in run.trace.all_series()]
    longest = max(lengths, default=0)
    _require(
        longest <= MAX_SERIES_LENGTH,
        f"a series in it has {longest:,} events, and a run keeps at most {MAX_SERIES_LENGTH:,}",
    )
    most = MAX_BYTES
    if longest <= MIN_SERIES_LENGTH:
        variables = sum(getattr(point, "size", 0) for point in (run.result.x, run.result.y))
        most = min(max(most, variables * _BYTES_PER_VARIABLE), 2 * MAX_BYTES)
    for part, size in (("events", run.trace.size), ("other entries", size_of((run, run.trace.info)))):
        _require(
            size <= most * _ESTIMATE_SLACK,
            f"its {part} take {size / 1e6:,.1f} MB, and such a run keeps at most {most / 1e6:.3g} MB",
        )
    _require(sum(lengths) == records_in_file, "it repeats a series, or an event of which a run keeps one")


def validate(run: SavedRun, limits: Limits) -> None:
    """Raise an InputError, whose message is a clause, at the first thing that no real run holds."""
    _require_declared_types(run)
    result, info = run.result, run.trace.info
    _require(isinstance(info, RunInfo), "its info is not a RunInfo")
    _require_declared_types(info)
    _require_counts(result.upper_evaluations, result.lower_evaluations)
    _require({info.upper_sign, info.lower_sign} <= {1, -1}, "its signs must be 1 or -1")
    for bounds, names in ((info.upper_bounds, info.upper_names), (info.lower_bounds, info.lower_names)):
        _require(len(names) > 0 and bounds.shape == (len(names), 2), "its bounds do not match its variables")
    stated, size = info.stated_bounds, len(info.upper_names + info.lower_names)
    _require(stated is None or stated.shape == (size, 2), "its stated bounds do not match its variables")
    for stride, records in run.trace.all_series():
        _require(type(stride) is int and stride >= 1, "a series' stride must be a whole number from 1")
        for record in records:
            _require_record(record, type(records[0].event))
        _require(len({record.event.channel for record in records}) == 1, "a series mixes channels")
    _require(run.trace.latest(Best) is not None, "its trace holds no answer")
    _require_sizes(run)
    _require_true_spec(run, limits)


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise InputError(fault)


def _require_counts(*counts: int) -> None:
    _require(all(0 <= count < _MAX_COUNT for count in counts), "a count in it is negative or too large")


def _require_record(record: Record[Event], kind: type[Event]) -> None:
    _require(type(record.event) is kind and isinstance(record.event, Event), "a series mixes types of event")
    _require_declared_types(record)
    _require_declared_types(record.event)
    _require_counts(record.index, record.upper_evaluations, record.lower_evaluations)


def _require_sizes(run: SavedRun) -> None:
    result, trace = run.result, run.trace
    n_upper, n_lower = len(trace.info.upper_names), len(trace.info.lower_names)
    points = [(result.x, result.y), (result.x, result.check.y if result.check else result.y)]
    points += [(record.event.pair.x, record.event.pair.y) for record in trace.records(Best)]
    fault = f"a point in it does not have the problem's {n_upper} + {n_lower} variables"
    _require(all((x.shape, y.shape) == ((n_upper,), (n_lower,)) for x, y in points), fault)
    for record in trace.records(Population):
        pairs, count = record.event, record.event.F.size
        shapes = pairs.x.shape, pairs.y.shape, pairs.F.shape, pairs.violation.shape
        _require(not count or shapes == ((count, n_upper), (count, n_lower), (count,), (count,)), fault)


def _require_true_spec(run: SavedRun, limits: Limits) -> None:
    """Pages build the problem from the spec, and draw the trace over it."""
    spec, result = run.spec, run.result
    algorithms = {spec.algorithm, result.algorithm, run.trace.info.algorithm}
    _require(len(algorithms) == 1, "its spec, result and trace name different algorithms")
    inner = spec.algorithm.removeprefix(GO_PREFIX)
    _require(bool(NAME.fullmatch(inner)), f"no algorithm can have the name {spec.algorithm!r:.60}")
    if inner not in BUILT_IN:  # It may not be here, or may have had other options then.
        _require(all(map(str.isidentifier, spec.options)), "one of its options has no proper name")
        spec = replace(spec, algorithm=DEFAULT_ALGORITHM, options={})
    if spec.problem.kind == "python":  # only its name travels
        return
    problem = spec.prepare().problem
    limits.require_size(problem)
    sizes = problem.n_upper, problem.n_lower
    _require(sizes == (len(result.x), len(result.y)), "its spec and its result are of different sizes")


def _require_declared_types(item: Any) -> None:
    kind: type = type(item)
    for name, hint in field_types(kind).items():
        value = getattr(item, name)
        if not _conforms(value, hint):
            raise InputError(f"{kind.__name__}.{name} cannot be {value!r:.60}")


def _conforms(value: Any, hint: Any) -> bool:
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if hint is Any or isinstance(hint, TypeVar):
        return True
    if hasattr(origin, "__value__"):  # made by a `type` statement, as NDArray is from NumPy 2.5
        return _conforms(value, origin.__value__)
    if origin in (Union, UnionType):
        return any(_conforms(value, option) for option in arguments)
    if origin is Literal:
        return not isinstance(value, np.ndarray) and value in arguments
    if origin is float:
        return isinstance(value, float) or (isinstance(value, int) and abs(value) < _MAX_COUNT)
    if not isinstance(value, origin):
        return False
    if origin is tuple and arguments:
        hints = arguments[:1] * len(value) if arguments[-1] is Ellipsis else arguments
        return len(hints) == len(value) and all(map(_conforms, value, hints))
    if is_dataclass(value):
        _require_declared_types(value)
    return True
