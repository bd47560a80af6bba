"""What pages tell of the SMD problems."""

from bilevel_core.problem import About, Optimum
from bilevel_core.problems.suites.smd_optima import LARGEST_SEARCHED, NEGATIVE_PAIR_FROM, Sizes

SMD_PAPER = "Sinha, Malo and Deb (2014), Test problem construction for single-objective bilevel optimization"
BLEAQ2_PAPER = "Sinha, Lu, Deb and Malo, Bilevel optimization based on iterative approximation of mappings"

DESCRIPTIONS = {
    1: "The gentle one: both levels are convex and cooperate, so a better follower also helps the leader.",
    2: "The levels conflict: a follower that stops short makes the leader look better than its optimum.",
    3: "The levels cooperate, but the follower's Rastrigin landscape has many local optima.",
    4: "The levels conflict, and each of the follower's many local optima flatters the leader.",
    5: "The levels conflict, and the follower must crawl along a narrow curved valley.",
    6: "The follower has infinitely many best replies to every x, and only one of them suits the leader.",
    7: "The levels conflict, and the leader's Griewank landscape has many local optima.",
    8: "The leader has many local optima, the follower a narrow curved valley, and the two conflict.",
    9: "Constraints cut both levels into separate rings, so a search must jump over infeasible gaps.",
    10: "The levels conflict, and both optima sit in a corner where all the cubic constraints meet.",
    11: "The follower's best replies lie on a constraint, and the leader's constraints accept few of them.",
    12: "Conflict, active constraints at both levels and many best replies for the follower, all at once.",
    13: "The leader has a narrow curved valley, and the follower's optimal value is a bumpy function of x.",
    14: "The follower has infinitely many best replies, and its optimal value jumps as x moves.",
}

NOTES = {
    11: "An x with some b below 1/√r − 1 has no best reply that meets the leader's constraints.",
    14: "f drops by 1 for each entry of a that is even slightly below 1, so judge a result by F.",
}

_A, _B, _C = r"\|a\|^2", r"\|b\|^2", r"\|c\|^2"
_E = r"\|e\|^2"
_TAN, _LOG = r"e_i = b_i - \tan d_i", r"e_i = b_i - \ln d_i"
_COOPERATING = rf"{_A} + {_C} + {_B} + {_E}"
_CONFLICTING = rf"{_A} - {_C} + {_B} - {_E}"
_SPHERE = rf"{_A} + {_C} + {_E}"
_RASTRIGIN = rf"{_A} + \sum_i (1 + c_i^2 - \cos 2\pi c_i) + {_E}"
_SHIFTED = rf"{_A} + \sum_i (c_i - 2)^2 + {_E}"
_ROSENBROCK = r"R(v) = \sum_i \left[(v_{i+1} - v_i^2)^2 + (v_i - 1)^2\right]"
_PAIRS = r"\sum_j (c_{q+2j} - c_{q+2j-1})^2"
_CUBIC_X = r"\text{leader: } x_j \ge \sum_{i \ne j} x_i^3 \text{ for every } j"
_CUBIC_C = r"\text{follower: } c_j \ge \sum_{i \ne j} c_i^3 \text{ for every } j"

# F, f, then the definitions and constraints they need.
FORMULAS = {
    1: (_COOPERATING, _SPHERE, _TAN),
    2: (_CONFLICTING, _SPHERE, _LOG),
    3: (_COOPERATING, _RASTRIGIN, r"e_i = b_i^2 - \tan d_i"),
    4: (_CONFLICTING, _RASTRIGIN, r"e_i = |b_i| - \ln(1 + d_i)"),
    5: (rf"{_A} - R(c) + {_B} - {_E}", rf"{_A} + R(c) + {_E}", r"e_i = |b_i| - d_i^2", _ROSENBROCK),
    6: (
        rf"{_A} - \sum_{{i \le q}} c_i^2 + \sum_{{i > q}} c_i^2 + {_B} - {_E}",
        rf"{_A} + \sum_{{i \le q}} c_i^2 + {_PAIRS} + {_E}",
        r"e_i = b_i - d_i",
    ),
    7: (
        rf"1 + \frac{{{_A}}}{{400}} - \prod_i \cos\frac{{a_i}}{{\sqrt i}} - {_C} + {_B} - {_E}",
        rf"\sum_i a_i^3 + {_C} + {_E}",
        _LOG,
    ),
    8: (
        rf"A(a) - R(c) + {_B} - {_E}",
        rf"\sum_i |a_i| + R(c) + {_E}",
        r"e_i = b_i - d_i^3",
        r"A(a) = 20 + \exp 1 - 20 \exp\left(-0.2 \sqrt{\|a\|^2 / p}\right)"
        r" - \exp\left(\tfrac1p \textstyle\sum_i \cos 2\pi a_i\right)",
        _ROSENBROCK,
    ),
    9: (
        _CONFLICTING,
        _SPHERE,
        r"e_i = b_i - \ln(1 + d_i)",
        r"\text{leader: } \|x\|^2 \ge \lfloor \|x\|^2 + 0.5 \rfloor",
        r"\text{follower: } \|y\|^2 \ge \lfloor \|y\|^2 + 0.5 \rfloor",
    ),
    10: (rf"\sum_i (x_i - 2)^2 + {_C} - {_E}", _SHIFTED, _TAN, _CUBIC_X, _CUBIC_C),
    11: (
        _CONFLICTING,
        _SPHERE,
        _LOG,
        r"\text{leader: } e_i \ge 1 / \sqrt r \text{ for every } i",
        rf"\text{{follower: }} {_E} \ge 1",
    ),
    12: (
        rf"\sum_i (x_i - 2)^2 + {_C} + \sum_i \tan |d_i| - {_E}",
        _SHIFTED,
        _TAN,
        rf"{_CUBIC_X}, \quad e \ge 0",
        rf"{_CUBIC_C}, \quad {_E} \ge 1",
    ),
    13: (
        rf"(a_1 - 1)^2 + R(a) - S(c) + S(b) - {_E}",
        rf"\sum_i (|a_i| + 2 |\sin a_i|) + S(c) + {_E}",
        rf"{_LOG}, \quad S(v) = \sum_i \sum_{{j \le i}} v_j^2",
        _ROSENBROCK,
    ),
    14: (
        r"(a_1 - 1)^2 + R(a) - \sum_{i \le q} |c_i|^{i+1} + \sum_{i > q} c_i^2 + \sum_i (i\, b_i^2 + |d_i|)",
        rf"\sum_i \lfloor a_i \rfloor + \sum_{{i \le q}} |c_i|^{{i+1}} + {_PAIRS} + \sum_i |b_i^2 - d_i^2|",
        _ROSENBROCK,
    ),
}


def about_smd(number: int, sizes: Sizes, best: Optimum | None, published: Optimum | None) -> About:
    F, f, *definitions = FORMULAS[number]
    if published is None or _is_as_published(best, published, sizes):
        published, note = None, NOTES.get(number, "")
    else:
        note = _published_note(best, published)
    return About(
        description=DESCRIPTIONS[number],
        latex=(rf"\min_x\; F = {F}", rf"\min_y\; f = {f}", *definitions, _parts_latex(number, sizes)),
        source=SMD_PAPER if number <= 12 else BLEAQ2_PAPER,
        note=note,
        published_optimum=published,
    )


def _is_as_published(best: Optimum | None, published: Optimum, sizes: Sizes) -> bool:
    """A long c has a better reply than the published one, which can make F worse."""
    return best is not None and best.F > published.F - 1e-9 and sizes.q < NEGATIVE_PAIR_FROM


def _published_note(best: Optimum | None, published: Optimum) -> str:
    values = f"F = {published.F:.6g}, f = {published.f:.6g}"
    if best is None:
        return (
            f"No optimum is claimed above {LARGEST_SEARCHED} variables at a level. The published point "
            f"({values}) is not optimal at such sizes."
        )
    flaw = (
        "is beaten at this size" if best.F < published.F else "is not the follower's best reply at this size"
    )
    return (
        f"The published optimum ({values}) {flaw}. Accuracy is measured against the best known point "
        f"(F = {best.F:.6g}, f = {best.f:.6g}), which is not proved global."
    )


def _parts_latex(number: int, sizes: Sizes) -> str:
    """How x and y split, and the value of any length that the problem's formulas name."""
    head = f"q = {(sizes.q - 1) // 2}"
    lengths = {6: head, 8: f"p = {sizes.p}", 11: f"r = {sizes.r}", 14: head}
    named = rf", \; {lengths[number]}" if number in lengths else ""
    return (
        rf"x = (a, b), \; y = (c, d), \quad a \in \mathbb R^{{{sizes.p}}}, \; "
        rf"c \in \mathbb R^{{{sizes.q}}}, \; b, d \in \mathbb R^{{{sizes.r}}}{named}"
    )
