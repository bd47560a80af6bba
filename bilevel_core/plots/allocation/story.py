"""Why DRC fed or starved one follower task, in words."""

import math

from bilevel_core.errors import counted
from bilevel_core.events import Population
from bilevel_core.events.allocation import Allocation
from bilevel_core.events.trace import RunInfo
from bilevel_core.plots.allocation.task import Standing, TaskFortune, executions_of, fortune_of
from bilevel_core.plots.style import plain

_STARVED = 0.5
"""A task starved if it won less than this share of what even chances would give it."""
_UNEVEN = 0.2
"""A chance this far from an even one, as a share of it, has a cause worth naming."""
_MOST_VARIABLES = 4


def task_story(allocation: Allocation, task: int, info: RunInfo, pairs: Population | None) -> str:
    """A verdict and its grounds. `pairs` are the generation's, if the trace has kept them."""
    fortune, violation = fortune_of(allocation, task), float(pairs.violation[task]) if pairs else 0.0
    if fortune is None:
        verdict, grounds = "met no roulette: the one execution that every task gets settled it", []
    else:
        verdict = _verdict(fortune, bool(allocation.finished[task]), violation > 0)
        # Among infeasible pairs the roulette ranks penalised scores, which are not values of F.
        sign = None if pairs is None or pairs.violation.any() else info.upper_sign
        grounds = [_draws(fortune), _standing(fortune, sign) + _penalty(violation)]
    grounds.append(_end(allocation, task))
    if pairs and len(info.upper_names) <= _MOST_VARIABLES:
        values = (
            f"{name} = {value:.4g}" for name, value in zip(info.upper_names, pairs.x[task], strict=True)
        )
        grounds.append(f"<b>Its leader sample:</b> {plain(', '.join(values))}.")
    return f"<b>Task {task + 1} {verdict}.</b><ul>{''.join(f'<li>{line}</li>' for line in grounds)}</ul>"


def _verdict(fortune: TaskFortune, finished: bool, infeasible: bool) -> str:
    _, performance, potential = fortune.parts - fortune.even_parts
    favour = fortune.chance / fortune.even_chance - 1
    if finished:
        if favour < _UNEVEN or fortune.won <= fortune.even_chance * fortune.draws:
            return "finished without the roulette's favour"
        if infeasible:
            merit = "broke the constraints less than others" if performance >= potential else "improved fast"
            return f"was fed because it {merit}"
        return f"was fed because its F was {'good' if performance >= potential else 'improving fast'}"
    starved = fortune.won < _STARVED * fortune.even_chance * fortune.draws
    if favour > -_UNEVEN:
        return "starved by bad luck" if starved else "had fair chances, but others finished first"
    if potential < performance:
        cause = "it improved less than the others"
    else:
        cause = "it broke the constraints more than others" if infeasible else "its F was poor"
    return f"starved because {cause}" if starved else f"had low chances because {cause}"


def _draws(fortune: TaskFortune) -> str:
    basic, performance, potential = fortune.parts
    return (
        f"<b>It won {fortune.won} of {counted(fortune.draws, 'draw')}.</b> "
        f"Its mean chance was {fortune.chance:.1%} "
        f"(basic {basic:.1%}, performance {performance:.1%}, potential {potential:.1%}), "
        f"where an even share is {fortune.even_chance:.1%}."
    )


def _standing(fortune: TaskFortune, sign: float | None) -> str:
    first, last, worst = fortune.first, fortune.last, fortune.draws_as_worst
    measure, figures = ("score", "") if sign is None else ("F", _beside_best(first, sign))
    text = f"<b>Its recent {measure} ranked {first.rank} of {first.rivals}</b> at first{figures}"
    text += f", and {last.rank} of {last.rivals} at last."
    if worst and fortune.even_parts[1]:
        when = "every draw" if worst == fortune.draws else f"{worst} of the draws"
        text += f" It was the worst in {when}, and the worst gets no performance part."
    return text


def _beside_best(standing: Standing, sign: float) -> str:
    """With as many digits as it takes to tell the two apart."""
    own, best = sign * standing.F, sign * standing.best_F
    if standing.rank == 1 or not math.isfinite(own - best):
        return ""
    digits = next((count for count in range(3, 16) if f"{own:.{count}g}" != f"{best:.{count}g}"), 16)
    return f" ({own:.{digits}g}, against the best {best:.{digits}g})"


def _penalty(violation: float) -> str:
    if violation <= 0:
        return ""
    fault = f"broke the constraints by {violation:.3g}" if math.isfinite(violation) else "had no finite value"
    return f" Its last pair {fault}, so it was scored by that and not by its F, behind any feasible pair."


def _end(allocation: Allocation, task: int) -> str:
    executions = counted(executions_of(allocation)[task], "execution")
    if not allocation.finished[task]:
        return (
            f"<b>It was dropped after {executions}</b>, with its follower unsolved, "
            f"once {allocation.finished.sum()} of the {len(allocation.finished)} tasks had finished."
        )
    fate = "survived selection" if allocation.survived[task] else "lost in selection to better finished tasks"
    return f"<b>It finished after {executions}</b>, and {fate}."
