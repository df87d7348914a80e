"""The outer problem (4.3), in the nonlinear variables alone: its values and its residuals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netpl._arrays import Floats, read_only
from netpl._workers import Workers
from netpl.decomposition._block import Units
from netpl.decomposition._constraints import Appraisal, Constraints
from netpl.decomposition._functions import Smooth
from netpl.decomposition._quadratic import Optimum
from netpl.decomposition._saddle import Weights
from netpl.decomposition._stack import Audit, Stack, ask_stack

# Where every term of the gradient vanishes, it is measured against this share of a typical cost.
_SLOPE_FLOOR = 1e-2
_VALUE_NOISE = 1e-12


class Point(NamedTuple):
    """x with the smoothed objective, its gradient, the sizes of the gradient's terms and of x,
    and the solutions of each stack.
    """

    x: Floats
    value: float
    gradient: Floats
    slope_size: float
    x_size: float
    optima: tuple[Optimum, ...]


class OuterProblem:
    """f(x) plus the blocks' smoothed costs, at the present `weights` and `centres`.

    Sums run over the blocks in their own order, so that no executor changes a result.
    """

    def __init__(
        self,
        f: Smooth,
        constraints: Constraints,
        stacks: list[Stack],
        workers: Workers,
        units: Units,
        weights: Weights,
    ) -> None:
        self.f, self.constraints, self.weights = f, constraints, weights
        self.stacks, self._workers, self._units = stacks, workers, units
        self.centres: tuple[Optimum | None, ...] = (None,) * len(stacks)
        self.evaluations = 0
        self.measured_curvature: float | None = None
        self._guesses: list[Any] = [None] * len(stacks)
        self._order = np.argsort([index for stack in stacks for index in stack.indices])
        self._leverage = 1.0

    def evaluate(self, x: Floats) -> Point:
        """Solve every block at x, each from the active rows that it last had."""
        x = read_only(x)
        states = zip(self._guesses, self.centres, strict=True)
        responses = self._ask("evaluate", [(x, self.weights, *state) for state in states])
        costs, gradients, optima = zip(*responses, strict=True)
        self._guesses = [optimum.active for optimum in optima]
        self.evaluations += 1
        value = float(self.f.value(x)[0] + self._by_block(costs).sum())
        terms = np.concatenate(
            [self.f.jacobian(x, self.constraints.box), self._by_block(gradients)]
        )
        slope_size, x_size = float(abs(terms).sum(axis=0).max()), float(abs(x).max())
        return Point(x, value, terms.sum(axis=0), slope_size, x_size, optima)

    def curvature(self, point: Point) -> Floats:
        """The part of the Hessian that comes from ε and M."""
        tasks = [(point.x, self.weights, optimum.active) for optimum in point.optima]
        return self._by_block(self._ask("curvature", tasks)).sum(axis=0)

    def audit(self, point: Point) -> Audit:
        """Each block's residuals."""
        audits = self._ask("audit", [(point.x, optimum) for optimum in point.optima])
        return Audit._make(map(self._by_block, zip(*audits, strict=True)))

    def calibrate(self, x: Floats) -> None:
        """Measure what size of x matters to the blocks, near this x."""
        self._leverage = max(self._ask("leverage", [(x,)] * len(self.stacks))) or 1.0

    def appraise(self, point: Point) -> Appraisal:
        """The residuals in x."""
        return self.constraints.appraise(point.x, point.gradient, *self.sizes(point))

    def sizes(self, point: Point) -> tuple[float, float]:
        """The sizes of a slope and of x, against which residuals are measured."""
        floor = _SLOPE_FLOOR * self._units.cost * self._leverage
        return max(point.slope_size, floor), max(
            point.x_size, self._units.quantity / self._leverage
        )

    def noise(self, point: Point) -> float:
        """A change of value that may be no more than rounding."""
        slope_size, x_size = self.sizes(point)
        return _VALUE_NOISE * (abs(point.value) + slope_size * x_size)

    def _ask(self, method: str, arguments: list[tuple[Any, ...]]) -> list[Any]:
        tasks = [(place, method, given) for place, given in enumerate(arguments)]
        return self._workers.map_in_batches(ask_stack, tasks)

    def _by_block(self, by_stack: Sequence[Floats]) -> Floats:
        return by_stack[0] if len(by_stack) == 1 else np.concatenate(by_stack)[self._order]
