"""Widths for a cost that is not separable: Meyer's algorithm PLTR.

Secants along the axes miss the cross terms, so the model may promise more than a step delivers.
The ratio of the two decides whether the step is taken and what becomes of the radius.
"""

import numpy as np

from netpl._arrays import EPSILON, Floats
from netpl._engine._contraction import Widths
from netpl._engine._objective import TotalCost
from netpl._engine._search import TwoSegmentSearch
from netpl._engine._segments import Segments, moved

# ρ0 < ρ1 < ρ2 and m of the paper's section 3.
ACCEPTABLE_RATIO = 0.1
POOR_RATIO = 0.25
GOOD_RATIO = 0.75
RADIUS_FACTOR = 2.0


def judge(
    radius: float, predicted_reduction: float, actual_reduction: float, floor: float
) -> tuple[bool, float]:
    """Steps 2 and 3 of PLTR: whether to take the step, and the next radius.

    The search from each new point starts no lower than `floor`, the paper's α′.
    """
    if not (predicted_reduction > 0 and actual_reduction > ACCEPTABLE_RATIO * predicted_reduction):
        return False, radius / RADIUS_FACTOR
    ratio = actual_reduction / predicted_reduction
    if ratio <= POOR_RATIO:
        radius /= RADIUS_FACTOR
    elif ratio >= GOOD_RATIO:
        radius *= RADIUS_FACTOR
    return True, max(radius, floor)


class TrustRegion(Widths):
    """The `WidthPolicy` for a joint cost.

    A good ratio is leave to widen, taken only if the model's own error allows. After the ratio
    test the point is improved along the step and along the last two steps together, which damps
    the zigzag of a separable model.
    """

    def __init__(self, cost: TotalCost, radius: float) -> None:
        super().__init__(radius, len(cost.lower))
        self._cost, self._floor = cost, 64 * EPSILON * radius
        self._last_move = np.zeros(len(cost.lower))

    def advance(self, search: TwoSegmentSearch, segments: Segments, step: Floats) -> Floats:
        predicted, actual = -segments.change(step), -self._cost.change(search.flow, step)
        is_accepted, radius = judge(self.common, predicted, actual, self._floor)
        pace = self._pace(segments, step)
        if P["paced"] and is_accepted:
            radius = max(min(radius, self.common * pace), self._floor)
        self.common = radius
        move = self._best_along(search.flow, step, actual) if predicted > 0 else 0 * step
        self._let_stragglers_catch_up(move if is_accepted else 0 * step)
        flow = moved(search.flow, move, search.lower, search.upper)
        if move.any() and P["partan"]:
            onward = self._best_along(flow, move + self._last_move, None)
            flow = moved(flow, onward, search.lower, search.upper)
            self._last_move = move + onward
        return flow

    def _best_along(self, flow: Floats, direction: Floats, reduction: float | None) -> Floats:
        """The best of a few multiples of the direction, by fitting a parabola; perhaps zero."""
        cost = self._cost
        with np.errstate(divide="ignore", invalid="ignore"):
            lengths = (np.where(direction > 0, cost.upper, cost.lower) - flow) / direction
        longest = float(lengths[direction != 0].min(initial=np.inf))
        if longest <= 0 or not direction.any():
            return 0 * direction
        trial = min(longest, 1.0)
        changes = {0.0: 0.0}
        for length in (trial, trial / 2):
            changes[length] = cost.change(flow, length * direction)
        bend = changes[trial] - 2 * changes[trial / 2]
        vertex = trial * (0.5 - changes[trial] / (4 * bend)) if 0 < bend < np.inf else 4 * trial
        vertex = min(vertex, 4 * trial, longest)
        if vertex > 0 and vertex not in changes:
            changes[vertex] = cost.change(flow, vertex * direction)
        return min(changes, key=changes.__getitem__) * direction


P = dict(paced=1, partan=1)
