"""A run as JSON and CSV: exact on the way out, checked on the way in."""

import csv
import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import bilevel_core as bl
from bilevel_core.events import Finding, Population
from bilevel_core.events.clusters import SolveTally
from bilevel_core.events.grouping import GroupProgress
from bilevel_core.runs.limits import SHARED
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store, exchange
from bilevel_core.runs.store.codec import decode, encode
from bilevel_core.runs.store.exchange import export_csv, export_json, file_stem, import_json
from bilevel_core.runs.store.saved import SavedRun
from tests.support.stored_runs import contents, saved_run, typed_run

ARRAYS = arrays.arrays(
    st.sampled_from(["?", "i1", "u1", "i4", "i8", "u8", "f4", "f8"]),
    arrays.array_shapes(min_dims=0, min_side=0, max_side=3),
)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.sampled_from(bl.Verdict)
    | ARRAYS,
    lambda inner: st.lists(inner).map(tuple) | st.dictionaries(st.sampled_from(["@", "a", 1]), inner),
    max_leaves=6,
)
REMOVE = object()


@settings(max_examples=120, derandomize=True, deadline=None)
@given(VALUES, st.booleans())
def test_every_value_survives_strict_json(value, readable):
    text = json.dumps(encode(value, readable=readable), allow_nan=False)
    assert contents(decode(json.loads(text))) == contents(value)


def test_a_view_is_stored_in_its_own_order():
    assert decode(encode(np.arange(6).reshape(2, 3).T[::2])).tolist() == [[0, 3], [2, 5]]


@pytest.mark.parametrize("value", [np.array([None]), np.array(["a"]), {1}, print, bl.Budget()])
def test_only_listed_types_are_stored(value):
    with pytest.raises(bl.InputError, match="cannot be stored"):
        encode(value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_export_imports_as_the_same_run_with_a_new_id_and_owner(encoding):
    run = saved_run(owner="secret-token", label="Ψ *and* φ", page="Allocation")
    text = export_json(run)
    assert run.id not in text and run.owner not in text
    imported = import_json(text.replace("\n", "\r\n").encode(encoding), owner="bob")
    assert imported.id != run.id
    assert contents(imported) == contents(replace(run, id=imported.id, owner="bob", created=imported.created))


def test_a_typed_problem_travels_inside_its_run():
    run = typed_run()
    again = import_json(export_json(run).encode()).spec.prepare().execute()
    assert (again.F, again.lower_evaluations) == (run.result.F, run.result.lower_evaluations)


def test_a_run_on_a_python_problem_is_imported_without_its_code():
    problem = {"name": "elsewhere.py", "parameters": {}, "kind": "python"}
    assert import_json(edited(("spec", "problem"), problem)).result.F == saved_run().result.F


def test_a_run_must_fit_the_servers_limits():
    with pytest.raises(bl.InputError, match="at most 2 variables per level"):
        import_json(export_json(saved_run()).encode(), limits=replace(SHARED, variables_per_level=2))


def test_the_answer_is_readable_without_this_package():
    run = saved_run()
    result = json.loads(export_json(run))["result"]
    assert (result["F"], result["x"]["values"]) == (run.result.F, run.result.x.tolist())


def edited(path, value):
    document = place = json.loads(export_json(saved_run()))
    for key in path[:-1]:
        place = place[key]
    if value is REMOVE:
        del place[path[-1]]
    else:
        place[path[-1]] = value
    return json.dumps(document).encode()


FIRST_EVENT = ("series", 0, "records", 0, 4)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("format",), "other", "not a run exported by Bilevel Lab"),
        (("version",), 2, "format 2.*upgrade"),
        (("spec",), REMOVE, "lacks the entry 'spec'"),
        (("spec", "seed"), "one", "RunSpec.seed cannot be 'one'"),
        (("spec", "problem", "kind"), "file", "ProblemSpec.kind cannot be 'file'"),
        (("spec", "budget", "upper"), -1, "upper budget must be at least 1"),
        (("spec", "algorithm"), "drc-cma", "different algorithms"),
        (("spec", "problem", "parameters"), {"n_lower": 4}, "different sizes"),
        (("info", "algorithm"), "bide", "different algorithms"),
        (("info", "problem"), "\ud800", "not UTF-8"),
        (("label",), "x" * 201, "200 characters"),
        (("result", "F"), None, "Result.F cannot be None"),
        (("result", "upper_evaluations"), 10**30, "too large"),
        (("result", "x"), encode(np.zeros(7)), r"2 \+ 3 variables"),
        (("result", "x", "dtype"), "object", "only numbers"),
        (("result", "x", "shape"), [3], "2 values cannot have the shape"),
        (("info", "upper_names"), ["x"], "bounds do not match"),
        (("series",), [], "no answer"),
        (("series", 0, "stride"), 0, "stride"),
        ((*FIRST_EVENT, "@"), "pathlib.Path", "unknown type, 'pathlib.Path'"),
        ((*FIRST_EVENT, "colour"), 1, "unknown field, 'colour'"),
        ((*FIRST_EVENT, "pair", "F"), "low", "Pair.F cannot be 'low'"),
        ((*FIRST_EVENT, "pair", "x", "base64"), "???", "trace is ill-formed"),
    ],
)
def test_a_wrong_entry_is_named(path, value, cause):
    with pytest.raises(bl.InputError, match=cause):
        import_json(edited(path, value))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \n", "is empty"),
        (b'{"format": "bilevel-lab-run",\n"ver', "cut short, at line 2"),
        (b"\x89PNG\r\n", "not UTF-8"),
        (b"[1, 2]", "not a run"),
        (b"[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_kind_of_file_is_refused(content, cause):
    with pytest.raises(bl.InputError, match=cause):
        import_json(content)


def test_a_file_above_the_limit_is_refused(monkeypatch):
    content = export_json(saved_run()).encode()
    monkeypatch.setattr(exchange, "MAX_IMPORT_BYTES", len(content) - 1)
    with pytest.raises(bl.InputError, match="larger than"):
        import_json(content)


def series_of(*events):
    return {"stride": 1, "records": [[index, 1, 1, 0.0, encode(event)] for index, event in enumerate(events)]}


def population(rows, n_upper=2, n_lower=3):
    return Population(np.zeros((rows, n_upper)), np.zeros((rows, n_lower)), np.zeros(rows), np.zeros(rows))


@pytest.mark.parametrize(
    ("added", "cause"),
    [
        (lambda: [series_of(*[SolveTally(1, 1)] * 1001)], "has 1,001 events"),
        (lambda: [series_of(*[SolveTally(1, 1)] * 600)] * 2, "has 1,200 events"),
        (lambda: [series_of(Finding(str(topic), "x" * 10_000)) for topic in range(1300)], "at most 12 MB"),
        (lambda: [series_of(Finding("one", "x" * 13_000_000))], "events take 13.* at most 12 MB"),
        (lambda: [series_of(Finding("one", "first"), Finding("one", "second"))], "a run keeps one"),
        (lambda: [series_of(*(GroupProgress(n, 0, 0, 1, 1, False, None) for n in (0, 1)))], "mixes channels"),
    ],
)
def test_a_file_cannot_hold_more_than_a_trace(added, cause):
    with pytest.raises(bl.InputError, match=cause):
        import_json(edited(("series",), json.loads(export_json(saved_run()))["series"] + added()))


def test_the_result_cannot_hold_what_the_trace_may_not():
    with pytest.raises(bl.InputError, match="other entries take"):
        import_json(edited(("result", "findings"), ["x" * 13_000_000]))


@pytest.mark.parametrize(("size", "rows", "count", "least"), [(5, 113, 1000, 11e6), (400, 1000, 3, 12.8e6)])
def test_a_full_trace_and_one_that_cannot_be_thinned_import_whole(size, rows, count, least):
    problem = ProblemSpec("smd1", {"n_upper": size, "n_lower": size})
    spec = RunSpec(problem, "nblea", budget=bl.Budget(upper=1, lower=1), check=False)
    run = SavedRun("", spec, spec.prepare().execute())
    for _ in range(count):
        run.trace.add(population(rows, size, size), 1, 1, 0.0)
    imported = import_json(export_json(run).encode()).trace
    assert least < imported.size == run.trace.size
    assert len(imported.records(Population)) == len(run.trace.records(Population))


def places(data, path=()):
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(min(len(data), 5)):
            yield (*path, key)
            yield from places(data[key], (*path, key))


def test_any_one_edit_is_refused_or_gives_a_run_that_can_be_kept(tmp_path):
    store, rng = Store(tmp_path / "runs.sqlite"), np.random.default_rng(0)
    paths = list(places(json.loads(export_json(saved_run()))))
    values = [REMOVE, None, -1, 10**400, 0.5, math.nan, "", "\ud800", [], {}, encode(np.zeros((0, 2)))]
    refused = 0
    for _ in range(250):
        try:
            run = import_json(edited(paths[rng.integers(len(paths))], values[rng.integers(len(values))]))
        except bl.InputError:
            refused += 1
            continue
        store.save(run)
        assert export_csv(store.load(run.id)) == export_csv(run)
    assert 150 < refused < 250


def test_the_csv_holds_the_history_to_the_last_digit():
    run = saved_run()
    rows = list(csv.DictReader(io.StringIO(export_csv(run).decode("utf-8-sig"))))
    assert [float(row["F"]) for row in rows] == run.result.history()["F"].tolist()
    assert [float(rows[-1][name]) for name in run.trace.info.lower_names] == run.result.y.tolist()


def test_a_file_name_holds_no_path():
    run = saved_run()
    trace = type(run.trace)(replace(run.trace.info, problem='../Tax: "A"/b'))
    renamed = replace(run, result=replace(run.result, _trace=trace))
    assert file_stem(renamed) == "tax-a-b-drc-cma-es-seed-1"
