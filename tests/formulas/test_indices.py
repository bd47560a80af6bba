"""Sets, indices and whole arrays: what they mean, and what is refused."""

import copy
import itertools
import json
import random
import re
import tracemalloc

import numpy as np
import pytest

from bilevel_core import InputError, Problem
from bilevel_core.problems.files import document_text, parse_document, problem_from_document

SETS = {"goods": ["bread", "cake", "pie"], "days": [1, 2, 3, 4], "odd": [5, 1, 3]}
VARIABLES = {"p": ["goods"], "u": ["days"], "z": [], "b": ["goods", "days"], "v": ["days"], "w": ["odd"]}
PARAMETERS = {"c": ["goods"], "k": ["days"], "a": ["goods", "days"], "m": ["days", "days"]}
BAKERY = {
    "sets": {"goods": ["bread", "rye–bun"], "days": "1..n"},
    "parameters": {
        "n": {"value": 3, "min": 1, "max": 7},
        "cost": {"over": "goods", "values": {"rye–bun": 3, "bread": 1}},
        "total": "sum(cost) + n",
        "wage": [1, 1, 2],
        "cap[g in goods, d in days]": "cost[g] * (d - 1)",
    },
    "upper": {
        "variables": {"price[goods]": ["cost", "inf"], "open[days]": [0, 1]},
        "binary": ["open"],
        "maximize": "sum(price[g] * buy[g, d] for g in goods for d in days) - sum(wage * open)",
    },
    "lower": {
        "variables": {"buy[g in goods, d in days]": [0, "cap[g, d]"]},
        "integer": ["buy[bread, 2]"],
        "minimize": "sum(buy^2) / total",
        "subject_to": ["sum(buy[g, d] for g in goods) <= 9 * open[d] for d in days if d > 1"],
    },
}


def keys_of(axes):
    return list(itertools.product(*(SETS[axis] for axis in axes)))


class Writer:
    """Random formulas, each as its text and a function that writes it out for given indices."""

    def __init__(self, seed):
        self.rng, self.fresh = random.Random(seed), (f"i{number}" for number in itertools.count())
        self.data = {
            (name, key): self.rng.randint(-3, 3) for name, axes in PARAMETERS.items() for key in keys_of(axes)
        }

    def scalar(self, name, key):
        return f"({self.data[name, key]})" if name in PARAMETERS else "_".join(map(str, (name, *key)))

    def index(self, axis, bound):
        if (open_ones := [name for name in bound if bound[name] == axis]) and self.rng.random() < 0.85:
            name = self.rng.choice(open_ones)
            if axis == "days" and self.rng.random() < 0.3:
                return f"5 - {name}", lambda at: 5 - at[name]
            return name, lambda at: at[name]
        member = self.rng.choice(SETS[axis])
        return str(member), lambda _: member

    def leaf(self, bound, shape, names=VARIABLES | PARAMETERS):
        if shape and self.rng.random() < 0.7:
            name = self.rng.choice([name for name in names if names[name] == shape])
            return name, lambda at: self.scalar(name, at["entry"])
        name = self.rng.choice(list(names))
        indices = [self.index(axis, bound) for axis in names[name]]
        text = f"{name}[{', '.join(text for text, _ in indices)}]" if indices else name
        return text, lambda at: self.scalar(name, tuple(value(at) for _, value in indices))

    def clauses(self, bound, may_be_empty):
        """Their text, the indices inside, and a function that lists those indices' values."""
        bound, texts, steps = dict(bound), [], []
        for _ in range(self.rng.randint(1, 2)):
            name, axis = next(self.fresh), self.rng.choice([*SETS, "days"])
            peers = [other for other in bound if bound[other] == axis]
            peer, kind = self.rng.choice(peers or [""]), self.rng.randrange(4)
            if peer and axis == "days" and kind < 2:
                skip = int(may_be_empty)
                texts.append(f"for {name} in {peer} + {skip}..4")
                steps.append((name, lambda at, peer=peer, skip=skip: range(at[peer] + skip, 5)))
            elif peer:
                texts.append(f"for {name} in {axis} if {name} != {peer}")
                steps.append(
                    (name, lambda at, peer=peer, axis=axis: [m for m in SETS[axis] if m != at[peer]])
                )
            elif axis == "days" and kind == 0 and may_be_empty:
                texts.append(f"for {name} in days if k[{name}] > 1 or {name} in odd and 1 < {name}")
                steps.append(
                    (name, lambda _: [d for d in SETS["days"] if self.data["k", (d,)] > 1 or d == 3])
                )
            else:
                texts.append(f"for {name} in {axis}")
                steps.append((name, lambda _, axis=axis: SETS[axis]))
            bound[name] = axis

        def places(at):
            found = [at]
            for name, members in steps:
                found = [each | {name: member} for each in found for member in members(each)]
            return found

        return " ".join(texts), bound, places

    def formula(self, bound, shape, depth):
        kind = self.rng.randrange(8) if depth else 0
        if kind == 0:
            return self.leaf(bound, shape)
        if kind < 5:
            form = self.rng.choice(
                ["({} + {})", "({} - {})", "{} * {}", "{} * {}", "max({}, -{})", "{} / (2 + sin({})^2)"]
            )
            (left, first), (right, second) = (
                self.formula(bound, shape, self.rng.randrange(depth)) for _ in "ab"
            )
            return form.format(left, right), lambda at: form.format(first(at), second(at))
        function = self.rng.choice(["sum", "sum", "sum", "prod", "min", "max"])
        if kind == 5:
            own = self.rng.choice([["goods"], ["days"], ["goods", "days"]])
            name = self.rng.choice([name for name in VARIABLES if VARIABLES[name] == own])
            body, written = self.formula(bound, own, depth - 1)
            text = f"{function}({name} * ({body}))"

            def terms(at):
                return [
                    f"{self.scalar(name, key)} * ({written(at | {'entry': key})})" for key in keys_of(own)
                ]
        else:
            clauses, inner, places = self.clauses(bound, function in ("sum", "prod"))
            body, written = self.formula(inner, None, depth - 1)
            text = f"{function}({body} {clauses})"

            def terms(at):
                return [f"({written(place)})" for place in places(at)]

        def whole(at):
            if function in ("min", "max"):
                return f"{function}({', '.join((parts := terms(at)) + parts[:1])})"
            return f"({(' + ' if function == 'sum' else ' * ').join(terms(at)) or int(function == 'prod')})"

        return text, whole

    def constraint(self):
        shape = self.rng.choice([None, None, ["days"], ["goods", "days"]])
        clauses, bound, places = (
            self.clauses({}, True) if self.rng.random() < 0.6 else ("", {}, lambda at: [at])
        )
        name = "z" if shape is None else "u" if len(shape) == 1 else "b"
        form = self.rng.choice(["{} <= {}", "{} == {}", "9 >= {} >= {}"])
        text, written = self.formula(bound, shape, 1 if shape and bound else 2)
        rows = [place | {"entry": key} for place in places({}) for key in keys_of(shape or [])]
        scalars = [form.format(self.scalar(name, at["entry"]), written(at)) for at in rows]
        return f"{form.format(name, text)} {clauses}", scalars

    def problems(self):
        parameters = {
            name: {
                "over": axes,
                "values": np.reshape(
                    [self.data[name, key] for key in keys_of(axes)], [len(SETS[a]) for a in axes]
                ).tolist(),
            }
            for name, axes in PARAMETERS.items()
        }
        indexed, expanded = {"sets": SETS, "parameters": parameters}, {}
        for key, names in (("upper", "puz"), ("lower", "bvw")):
            (objective, written), (constraint, scalars) = (
                self.formula({}, None, 2 + (key == "upper")),
                self.constraint(),
            )
            declared = [f"{name}[{', '.join(VARIABLES[name])}]".removesuffix("[]") for name in names]
            entries = [self.scalar(name, key) for name in names for key in keys_of(VARIABLES[name])]
            indexed[key] = level(declared, objective, [constraint])
            expanded[key] = level(entries, written({}), scalars)
        return problem_from_document(indexed), problem_from_document(expanded)


def level(names, objective, constraints=()):
    return {"variables": {name: [-1, 1] for name in names}, "minimize": objective, "subject_to": constraints}


def bakery(**changes):
    """With keys such as upper__maximize."""
    document = copy.deepcopy(BAKERY)
    for place, value in changes.items():
        section, key = place.split("__")
        document[section][key] = document[section].get(key, {}) | value if key == "variables" else value
    return problem_from_document(document)


@pytest.mark.parametrize("seed", range(60))
def test_an_indexed_problem_equals_its_expansion_into_scalars(seed):
    indexed, expanded = Writer(seed).problems()
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-1, 1, (4, indexed.n_upper)), rng.uniform(-1, 1, (4, indexed.n_lower))
    for key, role in itertools.product(("upper", "lower"), ("objective", "inequalities", "equalities")):
        ours, theirs = (getattr(getattr(problem, key), role) for problem in (indexed, expanded))
        assert (ours is None) == (theirs is None)
        for points in [(x, y), (x[0], y[0]), (x[0], y), (x, y[:1]), (x[:1], y[:1]), (x[:0], y[:0])] * bool(
            ours
        ):
            np.testing.assert_allclose(ours(*points), theirs(*points), rtol=1e-9, atol=1e-9, strict=True)


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("-A[i, j] * (y[j] - x[j]) / 2", lambda A, xi, xj, yj: -A * (yj - xj) / 2),
        ("A[i, j] * y[j] - 3 * x[i] + 1", lambda A, xi, xj, yj: A * yj - 3 * xi + 1),
        ("exp(y[j]) * A[i, j] / (2 + x[i]) * x[j]", lambda A, xi, xj, yj: np.exp(yj) * A / (2 + xi) * xj),
        ("A[i, j] / x[i] / y[j]", lambda A, xi, xj, yj: A / xi / yj),
        ("(sin(x[i]) - A[i, j] * y[j])^2", lambda A, xi, xj, yj: (np.sin(xi) - A * yj) ** 2),
        ("A[i, j] * x[1] * y[j]", lambda A, xi, xj, yj: A * xi[:, :1] * yj),
    ],
    ids=range(6),
)
def test_large_sums_keep_their_values_as_matrix_products(formula, by_hand):
    A, x, y = (
        np.random.default_rng(seed).uniform(0.5, 1, (rows, 30)) for seed, rows in enumerate((30, 20, 20))
    )
    rows = [f"sum({formula} for j in 1..i) <= 0 for i in 1..30"]
    upper = level(["x[1..30]"], f"sum({formula} for i in 1..30 for j in 1..30)", rows)
    parts = {"parameters": {"A": A.tolist()}, "upper": upper, "lower": level(["y[1..30]"], "y[1]")}
    leader, given = problem_from_document(parts).upper, (x.copy(), y.copy())
    for xs, ys in ((x, y), (x[:1], y), (x, y[:1])):
        terms = by_hand(A, xs[:, :, None], xs[:, None], ys[:, None])
        np.testing.assert_allclose(leader.objective(xs, ys), terms.sum((1, 2)))
        np.testing.assert_allclose(leader.inequalities(xs, ys), np.tril(terms).sum(2), atol=1e-12)
    np.testing.assert_array_equal((x, y), given)


def test_an_undefined_term_spoils_only_the_sums_that_hold_it():
    upper = level(["x[1..9]"], "x[1]", ["sum(ln(x[j]) for j in 1..i) <= 0 for i in 1..9"])
    rows = problem_from_document({"upper": upper, "lower": level(["y"], "y")}).upper.inequalities
    assert np.isnan(rows([1] * 8 + [-1], [0])).tolist() == [False] * 8 + [True]


def test_entries_are_named_ordered_and_bounded_by_their_indices():
    problem = bakery()
    assert problem.upper.names == ("price[bread]", "price[rye–bun]", "open[1]", "open[2]", "open[3]")
    assert problem.upper.bounds[:2].tolist() == [[1, np.inf], [3, np.inf]]
    assert problem.lower.bounds[[1, 2, 4, 5], 1].tolist() == [1, 2, 3, 6]
    assert np.flatnonzero(np.r_[problem.upper.integrality, problem.lower.integrality]).tolist() == [
        2,
        3,
        4,
        6,
    ]
    x, y = [2, 5, 1, 0, 1], [1, 2, 3, 4, 5, 6]
    assert (problem.upper.objective(x, y), problem.lower.objective(x, y)) == (84, 13)
    assert problem.lower.inequalities(x, y).tolist() == [7, 0]
    assert problem.lower.equalities(x, y).tolist() == [1, 4]  # nothing can be bought on the first day
    assert bakery(upper__maximize="price['rye–bun'] - price[bread]").upper.objective(x, y) == 3


def test_a_download_keeps_the_order_of_parameters():
    document = {
        "name": 'A "b"',
        "description": "One\ntwo\\",
        **BAKERY,
        "optimum": {"F": 1e-30, "y": {"buy": [0] * 6}},
    }
    for each in (
        document,
        document | {"lower": [BAKERY["lower"], level([f"λ{n}" for n in range(40)], "λ1", [])]},
    ):
        assert json.dumps(parse_document(document_text(each).encode(), "a.toml")["parameters"]) == json.dumps(
            each["parameters"]
        )
        assert parse_document(document_text(each).encode(), "a.toml") == each


@pytest.mark.parametrize("name", ["sum", "prod", "for", "in", "if", "and", "not", "inf", "round"])
def test_a_name_that_a_released_file_could_use_keeps_its_meaning(name):
    formula = f"x {name} + {name}(x + 1) + max(2, {name}, x {name}) + y[x] + {name}[y]"
    upper = level(["x"], formula, [f"x {name} <= y {name} x"])
    variable = problem_from_document({"upper": upper, "lower": level(["y", name], "y")})
    parameter = problem_from_document({"parameters": {name: 5}, "upper": upper, "lower": level(["y"], "y")})
    for problem, y in ((variable, [3, 5]), (parameter, [3])):
        assert (problem.upper.objective([2], y), *problem.upper.inequalities([2], y)) == (56, -20)


@pytest.mark.parametrize(
    ("formula", "pointed_at", "message"),
    [
        ("open[4]", "4]", "open has no index 4. It runs over days (1, 2, 3)"),
        ("sum(open[d + 1] for d in days)", "d + 1", "open has no index 4 (at d = 3)"),
        ("open[1.5]", "1.5", "no index 1.5"),
        ("price[1]", "1]", "price has no index 1. It runs over goods (bread, rye–bun)"),
        ("price[braed]", "braed", "Did you mean 'bread'?"),
        ("buy[bread]", "buy", "takes 2 indices, not 1"),
        ("sum(price * open)", "open", "The shapes differ: this is an array over days (3), and it meets"),
        ("wage * open", "wage", "Add up its entries with sum"),
        ("open[open[1]]", "open[1]", "but no variable"),
        ("sum(open[d] for d in days) + d", "d", "The index d is used outside its for"),
        ("sum(open[d] for d in weeks)", "weeks", "Unknown set 'weeks'"),
        ("sum(g for g in goods)", "g for", "a word from a set"),
        ("sum(open[d] / (d - 2) for d in days)", "d - 2", "divides by zero (at d = 2)"),
        ("max(open[d] for d in days if d > 3)", "max", "over nothing"),
        ("sum(open[d] for d in 1..2.5)", "2.5", "whole numbers"),
    ],
)
def test_a_faulty_index_or_shape_is_pointed_at(formula, pointed_at, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        bakery(upper__maximize=formula)
    *_, shown, pointer = str(caught.value).split("\n")
    assert shown[len(pointer) - 1 :].startswith(pointed_at) and caught.value.place == ("upper", "objective")


@pytest.mark.parametrize(
    ("changes", "place", "message"),
    [
        ({"parameters__cost": {"over": "goods", "values": [1]}}, "parameters", "cost needs 2 numbers"),
        ({"parameters__cost": {"over": "goods", "values": {"bread": 1}}}, "parameters", "lacks the key 'rye"),
        ({"parameters__cost": {"over": "goods", "values": {"pie": 1}}}, "parameters", "has the key 'pie'"),
        ({"parameters__wage": [[1, 2], [3]]}, "parameters", "wage at [2] needs 2 numbers"),
        ({"parameters__total": "2 * wage"}, "parameters", "uses wage, which must then come before"),
        ({"sets__goods": ["bread", "bread"]}, "sets", "holds 'bread' twice"),
        ({"sets__days": "3..1"}, "sets", "3..1 is empty"),
        ({"upper__variables": {"q[goods]": [0, "wage"]}}, "upper.variables", "The shapes differ"),
        ({"upper__binary": ["opne"]}, "upper.variables", "Did you mean 'open'"),
        ({"upper__integer": ["open[4]"]}, "upper.variables", "'open[4]'"),
    ],
)
def test_faulty_data_is_placed(changes, place, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        bakery(**changes)
    assert ".".join(caught.value.place) == place


@pytest.mark.parametrize(
    "changes",
    [
        {"upper__maximize": "sum(open[1] for i in 1..1e9)"},
        {"upper__maximize": "sum(open[1] for i in 1..1e300)"},
        {"upper__maximize": "prod(2 for i in -1e9..0 if i == 0)"},
        {"upper__maximize": "sum(i * j for i in 1..1e5 for j in 1..i)"},
        {"upper__maximize": "sum(max(i * j for j in 1..1e5) for i in 1..1e5)"},
        {"upper__subject_to": "open[1] <= i for i in 1..1e9"},
        {"upper__subject_to": "buy <= i for i in 1..1e6"},
        {"upper__subject_to": "open[1] <= i for i in 1..1e6"},
        {"upper__variables": {"q[1..1e9]": [0, 1]}},
        {"upper__variables": {"q[1..1e5, 1..99]": [0, 1]}},
        {"parameters__q[1..1e5, 1..1e5]": 0},
        {"sets__days": "1..1e9"},
    ],
    ids=str,
)
def test_a_huge_range_is_refused_before_it_is_expanded(changes):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"limit|below 1e15"):
            bakery(**changes)
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


def damaged_bakery(rng):
    words = [
        *re.findall(r"\w+|\S", json.dumps(BAKERY)),
        *["for", "in", "if", "not", "or", "..", "==", "!=", "''", "prod", "min", "0", "-1", "1e9", "1e400"],
    ]
    oddities = [
        None,
        True,
        "",
        "days",
        -1,
        1e400,
        10**400,
        [],
        [[]],
        [1, [2]],
        ["a", {}],
        {},
        {"a": None},
        {1: 2},
    ]
    table = document = copy.deepcopy(BAKERY)
    while isinstance(table[key := rng.choice(list(table))], dict) and rng.random() < 0.9:
        table = table[key]
    if isinstance(table[key], list) and rng.random() < 0.8:
        table, key = table[key], rng.randrange(len(table[key]))

    def damaged(text):
        parts = re.findall(r"\w+|\.\.|\S", text)
        at = rng.randrange(len(parts))
        parts[at : at + rng.randrange(3)] = rng.choices(words, k=rng.randrange(3))
        return " ".join(parts)

    if isinstance(key, str) and "[" in key and rng.random() < 0.5:
        table[damaged(key)] = table.pop(key)
    else:
        is_text = isinstance(table[key], str) and rng.random() < 0.9
        table[key] = damaged(table[key]) if is_text else copy.deepcopy(rng.choice(oddities))
    return document


def outcome(document):
    try:
        problem = problem_from_document(document)
    except InputError:
        return InputError
    for each in (problem.upper, problem.lower):
        for function in filter(None, (each.objective, each.inequalities, each.equalities)):
            assert len(function(np.ones((2, problem.n_upper)), np.ones((2, problem.n_lower)))) == 2
    return Problem


def test_a_damaged_document_gives_a_problem_or_an_input_error():
    rng = random.Random(3)
    assert {outcome(damaged_bakery(rng)) for _ in range(250)} == {Problem, InputError}
