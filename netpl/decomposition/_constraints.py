"""The constraints on x, in any of SciPy's forms, and the Kuhn–Tucker residuals of a point."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from netpl._arrays import Floats
from netpl._errors import InputError
from netpl.decomposition._block import as_numbers, check_bounds, row_sizes
from netpl.decomposition._functions import Box, Latest, Smooth
from netpl.decomposition._solutions import Residuals

# A constraint further away than this, relative to x, gets no multiplier.
_NEAR = 1e-3


class Appraisal(NamedTuple):
    """The three residuals in x, and the largest of them relative to its terms."""

    residuals: Residuals
    relative: float


class Constraints:
    """Rows h(x) ≤ 0, of which those marked `is_equation` must be 0. Bounds on x are rows too."""

    def __init__(self, constraints: Any, box: Box, x: Floats) -> None:
        self.box = box
        is_list = isinstance(constraints, Iterable) and not isinstance(constraints, Mapping)
        self._functions, ranges = [], [(x[:0], x[:0])]
        if np.isfinite(box).any():
            axes = np.eye(x.size)
            self._functions, ranges = [Smooth(np.copy, lambda _: axes, x.size, "x", "x")], [box]
        for index, given in enumerate(constraints if is_list else filter(None, [constraints])):
            function, lower, upper = _read_constraint(given, f"constraint {index}", x)
            self._functions.append(function)
            ranges.append((lower, upper))
        lower, upper = map(np.concatenate, zip(*ranges, strict=True))
        above, below = (
            np.flatnonzero(upper < np.inf),
            np.flatnonzero((lower > -np.inf) & (lower < upper)),
        )
        self._picks = np.concatenate([above, below])
        self._signs = np.repeat([1.0, -1.0], [above.size, below.size])
        self._levels = np.concatenate([upper[above], lower[below]])
        self.is_equation = (lower == upper)[self._picks]
        self._has_equations = bool(self.is_equation.any())
        # SLSQP and the appraisal ask about the same points.
        self.values, self.jacobian = Latest(self._values), Latest(self._jacobian)

    def _values(self, x: Floats) -> Floats:
        values = np.concatenate([x[:0], *(function.value(x) for function in self._functions)])
        return self._signs * (values[self._picks] - self._levels)

    def _jacobian(self, x: Floats) -> Floats:
        rows = [function.jacobian(x, self.box) for function in self._functions]
        return self._signs[:, None] * np.concatenate([np.empty((0, x.size)), *rows])[self._picks]

    def appraise(self, x: Floats, gradient: Floats, slope_size: float, x_size: float) -> Appraisal:
        """Find the multipliers that best meet the conditions at x, and say how well they do."""
        normals, values = self.jacobian(x), self.values(x)
        sizes = row_sizes(normals)
        distances = values / (sizes * x_size)
        near = (distances > -_NEAR) | self.is_equation
        normals, distances = (normals / sizes[:, None])[near], distances[near]
        if self._has_equations:
            equations = self.is_equation[near]
            normals = np.concatenate([normals, -normals[equations]])
            distances = np.concatenate([distances, -distances[equations]])
        multipliers = np.zeros(distances.size)
        if distances.size:
            # Least squares on stationarity and complementarity together.
            system = np.concatenate([normals.T, np.diag(np.minimum(distances, 0))])
            target = np.concatenate([-gradient, multipliers])
            multipliers = optimize.nnls(system, target, maxiter=30 * distances.size)[0]
        stationarity = abs(gradient + multipliers @ normals).max()
        complementarity = abs(multipliers * distances).max(initial=0.0)
        excess = np.where(self.is_equation, abs(values), values)
        relative = max(stationarity / slope_size, complementarity / slope_size)
        return Appraisal(
            Residuals(
                float(stationarity), float(excess.max(initial=0.0)), float(complementarity * x_size)
            ),
            float(max(relative, (excess / sizes).max(initial=0.0) / x_size)),
        )


def _read_constraint(given: Any, name: str, x: Floats) -> tuple[Smooth, Floats, Floats]:
    """Return the function, and the range that its values must keep to."""
    function: Any
    if isinstance(given, optimize.LinearConstraint):
        matrix = as_numbers(name, given.A)
        if matrix.shape[1] != x.size:
            raise InputError(f"{name} has {matrix.shape[1]} columns, but x has {x.size} entries")
        function, derivative, lower, upper = matrix.dot, lambda _: matrix, given.lb, given.ub
    elif isinstance(given, optimize.NonlinearConstraint):
        function, derivative, lower, upper = given.fun, given.jac, given.lb, given.ub
    elif isinstance(given, Mapping) and given.get("type") in ("eq", "ineq"):
        function, derivative = (
            _bind(given.get(key), given.get("args", ())) for key in ("fun", "jac")
        )
        lower, upper = 0.0, 0.0 if given["type"] == "eq" else np.inf
    else:
        raise InputError(
            f"{name} must be SciPy's LinearConstraint or NonlinearConstraint, or a dict with "
            f"'type' ('eq' or 'ineq') and 'fun', not {given!r}"
        )
    if not callable(function):
        raise InputError(f"{name} needs a function of x, not {function!r}")
    size = np.size(function(x))
    try:
        lower, upper = check_bounds(np.squeeze(lower), np.squeeze(upper), size)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    derivative = derivative if callable(derivative) else None
    return Smooth(function, derivative, size, name, f"the Jacobian of {name}"), lower, upper


def _bind(function: Any, arguments: Iterable[Any]) -> Any:
    return (lambda x: function(x, *arguments)) if callable(function) else function
