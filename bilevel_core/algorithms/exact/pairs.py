"""Turns the relaxation's solutions into true pairs, and into cuts where they are none."""

import math

import numpy as np

from bilevel_core.algebra.expressions import Expression, total
from bilevel_core.algorithms.exact.cuts import Cut, cut_of, escapes_of, following, guarded, step_cut
from bilevel_core.algorithms.exact.polishing import polished
from bilevel_core.algorithms.exact.relaxation import Relaxation
from bilevel_core.algorithms.exact.replies import NoBestReply, Replies
from bilevel_core.algorithms.exact.scaling import Scaled
from bilevel_core.arrays import Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.mip.solving import Point, Solver
from bilevel_core.values import Pair

TIE = 1e-11
"""A smaller gain, in the scaled f, is rounding."""
_HARM = 1e-9  # a tie that harms a pessimist by less is no worse
_FEASIBLE = 1e-10  # of a scaled constraint, which in large units may be more than the evaluator allows
_ROOMS = 1e-14, 1e-12, 1e-10  # given to the inequalities in turn, where rounding has broken one


class Pairs:
    """Keeps the best true pair. Only these are evaluated on the problem's own functions."""

    def __init__(self, box: BlackBox, scaled: Scaled, relaxation: Relaxation, solver: Solver) -> None:
        self._box, self._scaled, self._relaxation, self._model = box, scaled, relaxation, scaled.model
        self._replies = Replies(relaxation, solver)
        self.best: Pair | None = None
        """The least violating, while none is feasible."""
        self.value = math.inf
        """The scaled F of the best feasible pair."""
        self.point: Point = []
        self.fresh: list[Pair] = []
        """Those evaluated since the list was last emptied."""
        self.never_replies = False
        """Whether a follower is known to gain without limit at every choice."""

    def adopt(self, other: "Pairs") -> None:
        """Take the best pair of the same problem in other units."""
        self.best, self.point = other.best, self.point_of(other.values_of(other.point))
        self.value = other.value * other._scaled.unit_of_F / self._scaled.unit_of_F

    def point_of(self, values: Vector) -> Point:
        """From x and y in the problem's units. A follower's further variables are left for it to choose."""
        scaled, whole = self._scaled, sorted(self._model.integers)
        point = (np.r_[values, scaled.origin[len(values) :]] - scaled.origin) / scaled.units
        point[whole] = point[whole].round()
        listed: Point = np.clip(point, *np.transpose(self._model.bounds)).tolist()
        return listed

    def values_of(self, point: Point) -> Vector:
        values: Vector = np.array(point[: len(self._scaled.units)]) * self._scaled.units + self._scaled.origin
        return values

    def examine(self, point: Point, tie: float = TIE, solved: bool = True) -> list[Cut] | None:
        """The cuts against a point, none if it is a true pair, and None if its replies cannot be found.

        `solved` says that it meets the relaxation's conditions, so that a convex follower needs no solve.
        """
        relaxation, point = self._relaxation, point[: len(self._model.bounds)]
        is_whole = all(point[variable] == round(point[variable]) for variable in self._model.integers)
        is_reply, replied, cuts = is_whole and (solved or self._violation(point) <= _FEASIBLE), point, []
        for block in relaxation.blocks:
            if block.is_convex and solved:
                continue
            try:
                reply = self._replies.best(block, point)
            except NoBestReply:
                self.never_replies |= block.has_fixed_slopes
                reply = None
            if reply is None:
                return None
            f = block.player.objective
            gain = f.at(point) - f.at(reply)
            replied = [reply[at] if at in block.own else value for at, value in enumerate(replied)]
            if not gain <= tie * _size(f, reply):
                is_reply, inner = False, self._replies.with_room(block, reply, gain)
                cuts += [cut_of(self._model, block, each) for each in (reply, inner) if each]
                if solved and (near := self._replies.nearest_better(block, point)):
                    cuts.append(step_cut(self._model, block, point, near))
        if not is_reply and relaxation.is_game:
            return cuts or None
        if relaxation.tying:
            more = self._against_ties(point if is_reply else replied, point)
            return cuts + more if more is not None and (is_reply or cuts or more) else cuts or None
        if is_reply:
            self._offer(point)
            return cuts
        F = self._model.leader.objective
        is_promising = not relaxation.is_lazy and min(F.at(point), F.at(replied)) < self.value
        # The best tie also meets the conditions, which place a flat follower's reply better than f does.
        self._offer((is_promising and self._best_tie(replied)) or replied)
        return cuts

    def _best_tie(self, replied: Point) -> Point | None:
        try:
            favourite = self._replies.best_tie(replied)
        except NoBestReply:
            return None
        objectives = (block.player.objective for block in self._relaxation.blocks)
        is_tie = favourite and all(
            f.at(favourite) - f.at(replied) <= TIE * _size(f, replied) for f in objectives
        )
        return favourite if is_tie else None

    def _against_ties(self, replied: Point, point: Point) -> list[Cut] | None:
        """For a pessimist: a harmful tie is not feasible, or is no tie, or does no harm."""
        relaxation, F = self._relaxation, self._model.leader.objective
        cuts, worst, is_safe = list[Cut](), None, True
        for harm in (F, *relaxation.threats):
            try:
                tie = self._replies.worst_tie(replied, harm)
            except NoBestReply:
                tie = None
            if tie is None:
                return cuts or None
            allowed = F.at(point) if harm is F else 0.0
            is_harmful = harm.at(tie) > allowed + _HARM * (1 + abs(allowed))
            if harm is F or (is_harmful and is_safe):
                worst, is_safe = tie, harm is F
            if is_harmful:
                rival = {v: e for b in relaxation.tying for v, e in following(self._model, b, tie).items()}
                escapes = [row for b in relaxation.tying for row in escapes_of(self._model, b, rival)]
                f = total(block.player.objective for block in relaxation.tying)
                escapes += [loss] if (loss := f.substituted(rival) - f).variables else []
                holds = harm.substituted(rival) - (F if harm is F else 0.0)
                cuts.append(guarded(self._model, escapes, [holds], tie))
        if worst:
            self._offer(worst)
        return cuts

    def _violation(self, point: Point) -> float:
        players = self._model.leader, *self._model.followers
        excess = [(row.at(point), row) for player in players for row in player.inequalities]
        excess += [(abs(row.at(point)), row) for player in players for row in player.equalities]
        shares = [value / (1 + abs(row.constant)) for value, row in excess]
        return float(np.nan_to_num(np.max([0.0, *shares]), nan=np.inf))

    def _offer(self, point: Point) -> None:
        F, is_feasible = self._model.leader.objective.at(point), self._violation(point) <= _FEASIBLE
        if not (is_feasible and self.value - TIE * (1 + abs(F)) > F) and self.value < math.inf:
            return
        pair = self._evaluated(point)
        for room in _ROOMS if is_feasible else ():
            if not self._is_as_stated(pair, F):
                moved = self._evaluated(self._inside(point, room))
                pair = moved if self._is_as_stated(moved, F) else pair
        self.fresh.append(pair)
        if is_feasible and math.isfinite(pair.F) and pair.F / self._scaled.unit_of_F < self.value:
            self.best, self.value, self.point = pair, pair.F / self._scaled.unit_of_F, point
        elif self.value == math.inf and (self.best is None or pair.rank < self.best.rank):
            self.best = pair

    def _is_as_stated(self, pair: Pair, F: float) -> bool:
        """Rounding may also put a point on the wrong side of a step."""
        return not pair.violation and math.isclose(
            pair.F / self._scaled.unit_of_F, F, rel_tol=1e-7, abs_tol=1e-7
        )

    def _inside(self, point: Point, room: float) -> Point:
        program = self._relaxation.empty_program()
        for player in (self._model.leader, *self._model.followers):
            smooth = [
                [row for row in rows if not _is_kinked(row)]
                for rows in (player.inequalities, player.equalities)
            ]
            program.require(*smooth)
        return polished(program, [*point, 0.0], room)

    def _evaluated(self, point: Point) -> Pair:
        box, n_upper = self._box, len(self._box.upper_bounds)
        values = self.values_of(point)
        x = np.clip(values[:n_upper], *box.upper_bounds.T)
        y = np.clip(values[n_upper : n_upper + len(box.lower_bounds)], *box.lower_bounds.T)
        return Pair.of(x, y, box.upper(x, y), box.lower(x, y))


def _is_kinked(row: Expression) -> bool:
    return any(atom.function in ("max", "floor") for atom in row.atoms)


def _size(function: Expression, point: Point) -> float:
    """Of its terms, to which its rounding is in proportion."""
    return 1 + sum(abs(Expression({each: weight}).at(point)) for each, weight in function.terms.items())
