"""The editor's boxes: what can be typed in them, and that no problem changes on its way through."""

import json
import random
import tomllib
from dataclasses import asdict, replace

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.problems.files import document_text, parse_document, problem_from_document, read_document
from bilevel_core.problems.files.draft import document_of, draft_of, with_follower, without_follower
from bilevel_core.problems.files.draft.data import single_numbers, tables_of, with_number
from bilevel_core.problems.files.fields import Parameter
from bilevel_core.problems.files.gallery import EXAMPLES, example
from bilevel_core.problems.files.mps import mps_files
from bilevel_core.problems.files.reading import document_from_files
from bilevel_core.runs.spec import ProblemSpec
from bilevel_core.runs.store import Store
from pages.widgets.packing import pack, unpack
from tests.support.paths import DATA
from tests.support.stored_runs import saved_run

INF = float("inf")
BAKERY = tomllib.loads("""
name = "A bakery's week"
[sets]
goods = ["bread", "cake"]
days = "1..5"
[parameters]
oven = 40
spare = "oven / 4"
wage = [1, 1, 1, 1, 2]
cost = { over = "goods", values = [1, 3] }
appeal = { over = ["goods", "days"], values = [[5, 6, 7, 8, 9], [9, 8, 8, 12, 14.5]] }
[upper]
variables = { "price[goods]" = [0, inf], "open[days]" = [0, 1] }
binary = ["open"]
maximize = "sum((price[g] - cost[g]) * buy[g, d] for g in goods for d in days) - sum(wage * open)"
[lower]
variables = { "buy[g in goods, d in days]" = [0, "appeal[g, d]"] }
maximize = "sum((appeal[g, d] - price[g]) * buy[g, d] - buy[g, d]^2 / 2 for g in goods for d in days)"
subject_to = ["sum(buy[g, d] for g in goods) <= oven * open[d] for d in days"]
""")
AWKWARD = tomllib.loads("""
ties = "pessimistic"
[sets]
towns = ["St. John's", "a, b", 'say "x]"', "one; two", "007", "1..3"]
same = "towns"
some = [3, 5]
span = "0..n - 1"
[parameters]
n = { value = 3, min = 1, max = 9 }
bin = "[2]"
"w[i in span]" = "2i + 1"
"by[some]" = { 5 = 1, 3 = 2 }
"flat[towns]" = 1.5
size = { over = "same", values = [1, 2, 3, 4, 5, 6e-7] }
count = "sum(by)"
late = { over = "1..count", values = [7, 8, 9] }
[upper]
variables = { integer = [0, 4], free = [0, 4], F = [-inf, "2 bin"], "q[span]" = [0, [1, 2, 3]], z = [-1, 5] }
integer = ["free", "q[1]"]
binary = "z"
minimize = "integer + free + F + sum(w * q) + z + sum(late) + sum(flat * size * real)"
[[lower]]
name = "Only one"
variables = { "real[towns]" = ["size", inf], "f[some]" = [-inf, { 3 = 1, 5 = 2 }] }
integer = ["f[some]"]
maximize = "sum(by * f)"
subject_to = 'real[t] <= 9 for t in towns if t != "one; two"'
[optimum]
F = 1
x = [0, 1, 2, 0, 1, 2, 1]
y = { real = [1, 2, 3, 4, 5, 6], "f[3]" = 0, "f[5]" = 1 }
""")


def instance_of_a_hundred_variables():
    rng = random.Random(3)

    def terms():
        return " + ".join(f"{rng.randint(-9, 9) / 7} {name}{at}" for name in "xy" for at in range(50))

    levels = {
        key: {
            "variables": {f"{name}{at}": [0, rng.choice([1, 5, INF])] for at in range(50)},
            "integer": [f"{name}{at}" for at in range(0, 50, 3)],
            "minimize": terms(),
            "subject_to": [f"{terms()} {sign} 3" for sign in ("<=", ">=", "==") * 5],
        }
        for key, name in (("upper", "x"), ("lower", "y"))
    }
    files = mps_files(problem_from_document(levels))
    return document_from_files({name: text.encode() for name, text in files.items()})


DOCUMENTS = {
    **{file.name: read_document(file) for file in sorted((DATA / "cases").glob("*.toml"))},
    **{key: example(key) for key in EXAMPLES},
    "integer-both.mps": read_document(DATA / "cases" / "integer-both.mps"),
    "hundred.mps": instance_of_a_hundred_variables(),
    "bakery": BAKERY,
    "awkward": AWKWARD,
}


def facts(problem):
    """All that a solver or a reader can learn of a problem."""
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, 2, (3, problem.n_upper)), rng.uniform(0, 2, (3, problem.n_lower))
    levels = [problem.upper, problem.lower, *(follower.level for follower in problem.followers)]
    return [
        (problem.name, problem.description, problem.ties, problem.is_game),
        [follower.name for follower in problem.followers],
        problem.optimum and [np.array(part).tolist() for part in vars(problem.optimum).values()],
        [(each.names, each.bounds.tolist(), each.integrality.tolist(), each.maximize) for each in levels],
        [
            f and f(x, y).tolist()
            for each in levels
            for f in (each.objective, each.inequalities, each.equalities)
        ],
    ]


def typed(start=None, **boxes):
    draft = draft_of(start or example("tax")) | {"optimum": ""}
    return draft | {box.replace("_", ".", 1): text for box, text in boxes.items()}


def leader(line, **boxes):
    draft = typed(upper_variables=line, upper_objective="1", lower_objective="output", **boxes)
    level = problem_from_document(document_of(draft)).upper
    rows = zip(level.names, level.bounds.tolist(), level.integrality, strict=True)
    return {name: (*bounds, *["whole"] * int(whole)) for name, bounds, whole in rows}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_problem_survives_the_editor_a_download_a_link_and_a_saved_run(name):
    draft = draft_of(DOCUMENTS[name])
    spec = ProblemSpec.of_document(document_of(draft))
    linked = ProblemSpec(**json.loads(unpack(pack(json.dumps(asdict(spec), allow_nan=False).encode()))))
    downloaded = parse_document(document_text(spec.parameters).encode(), "Untitled problem.toml")
    run = saved_run()
    Store().save(replace(run, spec=replace(run.spec, problem=linked)))
    assert draft_of(linked.parameters) == draft
    for document in (Store().load(run.id).spec.problem.parameters, downloaded):
        assert facts(problem_from_document(document)) == facts(problem_from_document(DOCUMENTS[name]))


def test_a_damaged_draft_gives_a_problem_or_an_input_error():
    rng, outcomes = random.Random(15), set()
    pieces = [*"[]{}()=\"',.;:\n\\-1e ≤∈#", "..", " in ", " for ", " integer", " binary", "1e999", ">=", "x."]
    drafts = [draft_of(document) for document in (BAKERY, AWKWARD, DOCUMENTS["cournot-followers.toml"])]
    for _ in range(300):
        draft = rng.choice(drafts)
        box = rng.choice([box for box in draft if not box.startswith("table.") and draft[box]])
        start = rng.randrange(len(draft[box]) + 1)
        damage = "".join(rng.choices(pieces, k=rng.randrange(3)))
        text = draft[box][:start] + damage + draft[box][start + rng.randrange(4) :]
        try:
            outcomes.add(type(problem_from_document(document_of(draft | {box: text}))))
        except bl.InputError:
            outcomes.add(bl.InputError)
    assert outcomes == {bl.Problem, bl.InputError}


WHOLE, BINARY = (0, 10, "whole"), (0, 1, "whole")


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["x, y >= 0", "s.t. x ≥ 0, y ≥ 0", "0 <= x, y", "x >= 0\ny in R+"], {"x": (0, INF), "y": (0, INF)}),
        (
            [
                "n integer in [0, 10]",
                "integer n in [0, 10]",
                "n in [0, 10] integer",
                "n in [0, 10], integer",
                "0 <= n <= 10 and Integer",
                "n in [0, 10]; n int",
                "n in {0..10}",
                "n ∈ {0, 1, ..., 10}",
                "n in Z+\nn <= 10",
            ],
            {"n": WHOLE},
        ),
        (["x in {0, 1}", "x∈{0,1}", "x binary", "binary x", "x bin; x integer"], {"x": BINARY}),
        (["o[1..2] binary", "o[i] in {0, 1} for i in 1..2"], {"o[1]": BINARY, "o[2]": BINARY}),
        (
            ["q[i in 1..2] in [0, 5i]", "0 <= q[i] <= 5i, for i in 1..2", "q[1..2] in [0, [5, 10]]; q real"],
            {"q[1]": (0, 5), "q[2]": (0, 10)},
        ),
        (["q[1..2] integer in [0, 10]", "q[1..2] in {0..10}"], {"q[1]": WHOLE, "q[2]": WHOLE}),
        (["q[1..2] in [0, 10]; q[2] integer"], {"q[1]": (0, 10), "q[2]": WHOLE}),
        (["q[i, j] >= j for i in 1..1, j in 2..3"], {"q[1,2]": (2, INF), "q[1,3]": (3, INF)}),
        (["x >= cost, b binary", "cost <= x; b in {0, 1}"], {"x": (1, INF), "b": BINARY}),
        (["a, b integer, c <= 2"], {"a": (-INF, INF, "whole"), "b": (-INF, INF, "whole"), "c": (-INF, 2)}),
        (["binary, integer in [0, 10]"], {"binary": (0, 10), "integer": (0, 10)}),
    ],
    ids=lambda given: next(iter(given)),
)
def test_declarations_as_people_type_them(lines, expected):
    assert {line: leader(line) for line in lines} == dict.fromkeys(lines, expected)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("x in {0, 5}", "a binary variable for each"),
        ("x in {0, 1", "open[1..5] binary"),
        ("x = 1,5", "open[1..5] binary"),
        ("n integer > 0", "open[1..5] binary"),
        ("n integer in (0, 5)", "open[1..5] binary"),
        ("n integer from 0 to 5", "Did you mean n integer in [0, 5]?"),
        ("q[1..3] in [0; 5]", "Did you mean q[1..3] in [0, 5]?"),
        ("x in 0..5", "x integer in [0, 5] for whole numbers, or x in [0, 5] for all"),
        ("x, y > 0", "must include its ends, or there may be no best point. Did you mean x, y >= 0?"),
        ("q[1..3] >= 0; q[2] <= 1", "among the constraints"),
        ("q[i] >= 0 for i in 1..3 if i != 2", "there is no if"),
    ],
)
def test_a_hint_keeps_the_model(line, hint):
    with pytest.raises(bl.InputError) as caught:
        leader(line)
    assert hint in str(caught.value) and ("Did you mean" in hint) == ("Did you mean" in str(caught.value))


def test_sets_lists_and_constraints_as_people_type_them():
    draft = typed(
        sets="a = rye bread,\nbaker's dozen, b = {1, 2, ..., 4}\nc = ['x, y', 3]; d = {2..n}",
        parameters="n = 3, w = [1, −.5]\nhalf = n / 2; v[a] = {rye bread: 1, baker's dozen: 2}",
        lower_subject_to="s.t. output <= 8 +\n  n\n\nSubject to: max(output,\n 1) <= 9; output >= 0",
    )
    document = document_of(draft)
    assert document["sets"] == {
        "a": ["rye bread", "baker's dozen"],
        "b": "1..4",
        "c": ["x, y", 3],
        "d": "2..n",
    }
    assert list(document["parameters"].values()) == [
        3,
        [1, -0.5],
        "n / 2",
        {"rye bread": 1, "baker's dozen": 2},
    ]
    assert document["lower"]["subject_to"] == ["output <= 8 + n", "max(output, 1) <= 9", "output >= 0"]


def test_two_sets_never_run_together():
    with pytest.raises(bl.InputError, match="Cannot read"):
        document_of(typed(sets="grades = A+, A-\nsizes = s, m"))


def test_a_table_keeps_its_numbers_by_member_when_its_set_changes():
    draft = typed(BAKERY, sets="goods = pie, cake; days = 1..5")
    with pytest.raises(bl.InputError, match=r"cost\[pie\] has no number yet"):
        document_of(draft)
    _, cost, appeal = tables_of(draft)
    assert cost.values == [None, 3] and appeal.values == [None] * 5 + [9, 8, 8, 12, 14.5]
    document = document_of(draft | cost.box([2, 3]) | appeal.box(range(10)))
    assert document["parameters"]["cost"] == {"over": "goods", "values": [2, 3]}


def test_a_slider_rewrites_its_own_parameter_only():
    text = "a = 1\nw = [1, 2]\nb = a / 2\ncost[goods]\nc = 2 in [0, 3]"
    assert single_numbers(text) == {"a": Parameter(1), "c": Parameter(2, (0, 3))}
    assert with_number(text, "a", Parameter(1.5, (0, 2))) == text.replace("a = 1", "a = 1.5 in [0, 2]")


def test_followers_are_added_and_removed():
    draft = with_follower(typed(DOCUMENTS["cournot-followers.toml"]))
    with pytest.raises(bl.InputError, match="no variables") as caught:
        problem_from_document(document_of(draft))
    assert caught.value.place == ("lower3", "variables")
    draft |= {"lower3.variables": "a >= 0", "lower3.objective": "a"}
    problem = problem_from_document(document_of(without_follower(draft, "lower")))
    assert problem.lower.names == ("b", "a")
    assert [follower.name for follower in problem.followers] == ["Second rival", "Follower 2"]


def test_an_optimum_is_stated_by_name():
    optimum = problem_from_document(document_of(typed(optimum="output = 2, F = 9; tax = 5"))).optimum
    assert (optimum.F, optimum.f, optimum.x.tolist(), optimum.y.tolist()) == (9, None, [5], [2])
    for text, message in (("tax = 5", "needs the leader's value"), ("F = 1; taxx = 5", "Did you mean 'tax'")):
        with pytest.raises(bl.InputError, match=message):
            document_of(typed(optimum=text))
