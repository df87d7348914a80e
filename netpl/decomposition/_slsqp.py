"""One run of SciPy's SLSQP on the outer problem, in variables that make it well scaled.

SLSQP starts from the identity for a Hessian. The blocks' curvature ranges from ε to M, which it
would take many evaluations to learn, so x is replaced by start + basis·step, with a basis in which
the Hessian at the start is about the identity.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg, optimize

from netpl._arrays import Bools, Floats
from netpl.decomposition._block import row_sizes
from netpl.decomposition._constraints import Constraints
from netpl.decomposition._functions import Latest
from netpl.decomposition._outer import OuterProblem, Point

_MOST_CORRECTION = 10.0
_DEPENDENT = 1e-9


class _Enough(Exception):
    """Ends a run of SLSQP from inside."""


def minimise(
    problem: OuterProblem, start: Point, is_enough: Callable[[Point], bool], iterations: int
) -> None:
    """Show `is_enough` each iterate, until it says so, or SLSQP gives up or runs out."""
    scaled = _ScaledProblem(problem, start, is_enough)
    kinds = {
        "eq": _independent(problem.constraints, start.x),
        "ineq": ~problem.constraints.is_equation,
    }
    with suppress(_Enough):
        result = optimize.minimize(
            scaled.value,
            np.zeros(start.x.size),
            jac=scaled.gradient,
            constraints=[scaled.constraint(*kind) for kind in kinds.items() if kind[1].any()],
            method="SLSQP",
            # The caller's residuals decide when to stop.
            options={"ftol": 1e-24, "maxiter": iterations},
        )
        scaled.gradient(result.x)


def _independent(constraints: Constraints, x: Floats) -> Bools:
    """Equations that do not repeat each other at x: SLSQP takes no step if some do."""
    chosen = np.zeros_like(constraints.is_equation)
    if (rows := np.flatnonzero(constraints.is_equation)).size:
        normals = constraints.jacobian(x)[rows]
        triangle, order = linalg.qr(normals.T / row_sizes(normals), mode="r", pivoting=True)
        chosen[rows[order[: np.count_nonzero(abs(triangle.diagonal()) > _DEPENDENT)]]] = True
    return chosen


def _other_curvature(problem: OuterProblem, start: Point, known: Floats, axes: Floats) -> float:
    """The curvature that f, g and the kinks ahead add to the known, in every direction.

    The guess is that slopes change by their own size over the size of x. A trial step, taken once
    for the whole solve, corrects it; but stiff blocks keep it high, so that steps cross few kinks.
    """
    slope_size, x_size = problem.sizes(start)
    guess = slope_size / x_size
    if problem.measured_curvature is None:
        step = -axes @ (start.gradient @ axes / (known + guess))
        trial = problem.evaluate(np.clip(start.x + step, *problem.constraints.box))
        step = trial.x - start.x
        rise = (trial.gradient - start.gradient) @ step - known @ (step @ axes) ** 2
        problem.measured_curvature = float(rise / (step @ step)) if step.any() else guess
    least = np.clip(known.max(), guess / _MOST_CORRECTION, guess)
    return float(np.clip(problem.measured_curvature, least, guess * _MOST_CORRECTION))


class _ScaledProblem:
    def __init__(
        self, problem: OuterProblem, start: Point, is_enough: Callable[[Point], bool]
    ) -> None:
        self._problem, self._is_enough = problem, is_enough
        self._start = self._latest = self._accepted = start
        slope_size, x_size = problem.sizes(start)
        self._value_size = slope_size * x_size
        self._noise = problem.noise(start)
        curvatures, axes = np.linalg.eigh(problem.curvature(start))
        curvatures = np.maximum(curvatures, 0.0)
        curvatures += _other_curvature(problem, start, curvatures, axes)
        self._basis = axes * np.sqrt(self._value_size / curvatures)
        self._locate = Latest(self._find_x)

    def value(self, step: Floats) -> float:
        x = self._locate(step)
        if x.tobytes() != self._latest.x.tobytes():
            self._latest = self._problem.evaluate(x)
        change = self._latest.value - self._start.value
        if abs(change) < self._noise:
            # Values no longer tell two points apart, but the trapezoid rule on gradients does.
            change = 0.5 * float(
                (self._latest.gradient + self._start.gradient) @ (x - self._start.x)
            )
        return change / self._value_size

    def gradient(self, step: Floats) -> Floats:
        """SLSQP asks for a gradient only at the points that it accepts."""
        self.value(step)
        if self._latest is not self._accepted:
            self._accepted = self._latest
            if self._is_enough(self._accepted):
                raise _Enough
        return self._latest.gradient @ self._basis / self._value_size

    def constraint(self, kind: str, rows: Bools) -> dict[str, Any]:
        constraints = self._problem.constraints
        scales = -1 / row_sizes(constraints.jacobian(self._start.x)[rows] @ self._basis)

        def values(step: Floats) -> Floats:
            return scales * constraints.values(self._locate(step))[rows]

        def jacobian(step: Floats) -> Floats:
            return scales[:, None] * constraints.jacobian(self._locate(step))[rows] @ self._basis

        return {"type": kind, "fun": values, "jac": jacobian}

    def _find_x(self, step: Floats) -> Floats:
        lower, upper = self._problem.constraints.box
        return np.minimum(np.maximum(self._start.x + self._basis @ step, lower), upper)
