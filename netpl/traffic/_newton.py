"""Newton's method for traffic. An iteration has four steps:

1. Trees: each commodity's shortest paths at the present prices.
2. Cycles: where its flow leaves its tree. Equal cycles of all commodities merge into choices.
3. Sweeps: a Newton step across one choice at a time.
4. Conjugate gradients, near equilibrium: a Newton step across all choices together.

Steps 1 and 2 run on threads, and only read the prices, so the threads never change the result.
Far from equilibrium the commodities go in stages, so that later ones see what earlier ones did.
"""

import math

import numpy as np

from netpl._run import NEWTON
from netpl.traffic._assignment import Assignment, split_in_stages
from netpl.traffic._choices import NONE, Choices, take_back
from netpl.traffic._conjugate import TERM, UNKNOWN, Quadratic, build_quadratic, minimise, take_steps
from netpl.traffic._curves import set_tangents
from netpl.traffic._finder import CycleFinder
from netpl.traffic._proof import Proof
from netpl.traffic._sweeps import sweep

_FAR = 2e-2  # The gap above which commodities go in stages.
_NEAR = 3e-4  # The gap below which conjugate gradients pay.
_LEAST_STAGES = 4
# Commodities × nodes × √gap for one stage. It bounds the cycles held at once, and so the memory.
_STAGE_SIZE = 400_000

_CONJUGATE_ITERATIONS = 100
_BALANCED = 1e-2  # The fall in price differences at which work on a set of choices ends.
_GOOD_PROGRESS = 0.5  # An iteration that does not cut the gap by this factor raises the effort.
_MOST_EFFORT = 8


class Newton:
    """Chooses the stages of each iteration, and how hard to work on their choices."""

    name = NEWTON

    def __init__(self, assignment: Assignment) -> None:
        self._model = assignment.model
        self._finder = CycleFinder(assignment)
        self._effort, self._best = 1, math.inf

    def iterate(self, proof: Proof) -> None:
        """Take the four steps once."""
        gap = proof.imbalance
        if gap <= _NEAR:
            self._converge(gap, self._finder.choices(self._model.members))
        else:
            stages = split_in_stages(self._model.members, self._count_stages(gap))
            for stage in stages:
                _sweep(self._finder.choices(stage), rounds=4 if len(stages) == 1 else 2)
        self._best = min(self._best, gap)

    def _count_stages(self, gap: float) -> int:
        size = len(self._model.origin_zone) * self._model.graph.node_count
        needed = math.ceil(size * math.sqrt(min(gap, 0.1)) / _STAGE_SIZE)
        return max(needed, _LEAST_STAGES if gap > _FAR else 1)

    def _converge(self, gap: float, choices: Choices) -> None:
        change = 1 if gap > _GOOD_PROGRESS * self._best else -1
        self._effort = min(max(self._effort + change, 1), _MOST_EFFORT)
        imbalance = _sweep(choices, rounds=2)
        for _ in range(self._effort):
            _step_together(choices, _CONJUGATE_ITERATIONS * self._effort)
            if _sweep(choices, rounds=1) <= _BALANCED * imbalance:
                break


def _sweep(choices: Choices, rounds: int) -> float:
    return sweep(choices, rounds, np.empty(len(choices.sides) // 2, np.uint32))


def _step_together(choices: Choices, iterations: int) -> None:
    """Step 4. The step is cut back until it is sure to lower the objective."""
    tangents, curves = choices.tangents, choices.curves
    set_tangents(tangents, curves)
    unknowns = np.zeros(len(choices.sides) // 2, UNKNOWN)
    model = Quadratic(unknowns, np.empty_like(choices.arcs), np.zeros(len(curves), TERM))
    count, term_count = build_quadratic(choices, model, np.full(len(curves), NONE, np.uint32))
    model = Quadratic(unknowns[:count], model.arcs, model.terms[:term_count])
    minimise(model, iterations)

    flow, price = tangents["flow"].copy(), tangents["price"].copy()
    choices.segments["moved"] = 0.0
    start = take_steps(choices, model.unknowns)
    change = tangents["flow"] - flow

    def slope_at(share: float) -> float:
        tangents["flow"] = flow + share * change
        set_tangents(tangents, curves)
        return start + float((change * (tangents["price"] - price)).sum())

    # The slope only grows, so the objective is lower if it is negative on average at ½ and 1.
    share = 1.0 if start < 0 else 0.0
    while (end := slope_at(share)) > 0 and share > 0:
        if slope_at(share / 2) + end <= 0:
            slope_at(share)
            break
        share *= min(max(start / (start - end), 0.1), 0.9) if share > 1e-6 else 0.0
    if share < 1:
        take_back(choices, 1.0 - share)
