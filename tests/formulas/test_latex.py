"""Sums, arrays and declarations are typeset with their indices."""

import pytest

from bilevel_core.problems.files import problem_from_document


def typeset(objective="sum(q)", constraint="sum(q) <= 1"):
    upper = {"variables": {"q[days]": [0, "w"], "z[1..2, k in 1..3]": [0, 1]}, "binary": ["z"]}
    document = {
        "sets": {"days": "1..3"},
        "parameters": {"w": [1, 2, 3], "v[0..2]": [4, 5, 6]},
        "upper": upper | {"minimize": objective, "subject_to": [constraint]},
        "lower": {"variables": {"y": [0, 1]}, "minimize": "y"},
    }
    return problem_from_document(document).about.latex[0].replace(r"\mathit{days}", "D")


@pytest.mark.parametrize(
    ("objective", "latex"),
    [
        ("sum(w * q)", r"\sum_{d \in D} {w}_{d}\,{q}_{d}"),
        ("sum(q[d] * sum(q) for d in days)", r"\sum_{d \in D} {q}_{d}\,\sum_{i \in D} {q}_{i}"),
        ("sum(z)", r"\sum_{i = 1}^{2} \sum_{j = 1}^{3} {z}_{i,j}"),
        ("sum(v * q)", r"\sum v\,q"),  # they meet by position, so one index would be wrong for one of them
    ],
)
def test_a_sum_over_whole_arrays_gets_an_index(objective, latex):
    assert f"F = {latex} " in typeset(objective)


def test_constraints_and_declarations_of_arrays_hold_for_each_index():
    latex = typeset(constraint="q >= w / 2")
    assert r"{q}_{d} \ge \frac{{w}_{d}}{2} \;\; \forall\, d \in D" in latex
    assert r"0 \le {q}_{d} \le {w}_{d} \;\; \forall\, d \in D" in latex
    assert r"{z}_{i,k} \in \{0, 1\}" in latex


def test_a_long_sum_is_broken_into_lines():
    latex = typeset(f"sum({' + '.join(f'{n} * q^{n}' for n in range(2, 20))})")
    assert latex.count(r"\qquad") >= 2 and r"{q}_{d}^{19}\Bigr)" in latex
