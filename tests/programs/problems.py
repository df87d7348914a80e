"""Published and seeded programs, shared with the benchmark. Optima come from Clarabel."""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

from netpl import costs, programs


class Entropy(NamedTuple):
    """Kao and Meyer's test problem 1: constant + ½ Σ x log x, with A·x = b and 0 ≤ x ≤ 1."""

    constant: float
    A: np.ndarray
    b: list
    optimum: float
    x: list
    iterations: int
    contractions: int

    def term(self, x):
        return 0.5 * xlogy(x, x) + self.constant / len(self.x)

    def minimize(self, **options):
        cost = costs.Custom(self.term)
        return programs.minimize(cost, A_eq=self.A, b_eq=self.b, upper=1, **options)

    def on_grid(self, spacing, **options):
        rows = programs.Constraint(self.A, equal=self.b)
        grids = [np.linspace(0, 1, round(1 / spacing) + 1)] * len(self.x)
        return programs.solve_on_grid([self.term] * len(self.x), rows, grids, **options)


def _entropy_rows(scores, pair=1.0):
    zeros = np.zeros(len(scores))
    pairs = pair * np.tile(np.eye(len(scores)), 2)
    return np.vstack([np.r_[scores, zeros], pairs, np.r_[zeros + 1, zeros]])


# The report misprints 0.55 and 0.6825 in case 1 and the width of case 3. With these data the
# solutions are the ones it prints; the optima are recomputed.
# fmt: off
ENTROPY = {
    1: Entropy(
        1.0486538, _entropy_rows([0.225, 0.55, 0.825], 0.5), [0.6825, 0.45, 0.2, 0.35, 1],
        0.2639422077, [0.12801, 0.23888, 0.63310, 0.77199, 0.16112, 0.066895], 3, 11,
    ),
    2: Entropy(
        1.1924368, _entropy_rows([0.25, 0.625, 0.8375, 0.9625]), [0.6475, 1, 0.5, 0.35, 0.15, 1],
        0.1672575672,
        [0.23242, 0.33226, 0.29809, 0.13722, 0.76758, 0.16774, 0.051906, 0.012777], 8, 2,
    ),
    3: Entropy(
        1.6619357, _entropy_rows([0.175, 0.4375, 0.6125, 0.7625, 0.875, 0.9625]),
        [0.646875, 0.7, 0.35, 0.35, 0.25, 0.2, 0.15, 1], 0.1494098650,
        [0.13440, 0.15211, 0.21945, 0.19170, 0.16893, 0.13341,
         0.56560, 0.19789, 0.13055, 0.058303, 0.031071, 0.016585], 16, 0,
    ),
}
# fmt: on


def clarabel(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        # On cones it often ends just short of this tolerance, and still beyond its default.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem.value


class RandomProgram:
    """Dense rows about a known point, and a quadratic cost with some linear variables.

    `unit` and `money` are the units of x, common or for each variable, and of the objective.
    """

    def __init__(self, seed, count=6, *, bounded=False, unit=1.0, money=1.0):
        self.random = random = np.random.default_rng(seed)
        self.unit, self.money = unit, money
        self.inside = random.uniform(0.2, 2, count)
        A_eq, A_ub = random.normal(size=(2, count // 3, count))
        b_eq, b_ub = A_eq @ self.inside, A_ub @ self.inside + random.uniform(0, 0.5, len(A_ub))
        upper = self.inside + random.uniform(0, 2, count)
        upper[random.random(count) < 0.5 * (not bounded)] = np.inf
        a = random.uniform(0.1, 2, count) * (random.random(count) < 0.7)
        b = np.where(a > 0, 2 * random.normal(size=count), random.uniform(0.1, 1, count))
        self.x = x = cp.Variable(count, nonneg=True)
        finite = np.flatnonzero(upper < np.inf)
        self.constraints = [A_eq @ x == b_eq, A_ub @ x <= b_ub, x[finite] <= upper[finite]]
        self.objective = a @ x**2 + b @ x
        common = unit if np.isscalar(unit) else 1.0
        self.arguments = {
            "cost": costs.Quadratic(a * money / unit**2, b * money / unit),
            "A_eq": A_eq * (common / unit),
            "b_eq": b_eq * common,
            "A_ub": A_ub * (common / unit),
            "b_ub": b_ub * common,
            "upper": upper * unit,
            "terms": [],
        }

    def with_kinked_black_box(self):
        k, p = self.random.uniform(0.1, 2, (2, self.x.size))
        self.objective = k @ cp.abs(self.x - 1) + p @ self.x**1.5
        self.arguments["cost"] = costs.Custom(
            lambda x: self.money * (k * abs(x / self.unit - 1) + p * (x / self.unit) ** 1.5)
        )
        return self

    def with_coupled(self):
        matrix, slope = self._affine()
        self.objective += cp.sum_squares(matrix @ self.x) + slope @ matrix @ self.x
        square = costs.Quadratic(self.money, slope * self.money)
        self.arguments["coupling"] = costs.Coupled(matrix / self.unit, square)
        return self

    def with_objective(self, gradient=True):
        self.arguments["coupling"], expression = self._squares(gradient)
        self.objective += expression
        return self

    def with_excess(self):
        """max(c(x), 0)."""
        function, expression = self._squares()
        self.arguments["terms"].append(programs.Max(function, 0, offset=[-3 * self.money, 0]))
        self.objective += cp.pos(expression - 3)
        return self

    def with_max(self):
        functions, expressions = zip(*(self._squares() for _ in range(3)), strict=True)
        self.arguments["terms"].append(programs.Max(*functions, weight=0.5))
        self.objective += 0.5 * cp.maximum(*expressions)
        return self

    def with_worst_row(self):
        matrix, offset = self._affine()
        worst = programs.Worst(1, matrix / self.unit, offset=offset, weight=3 * self.money)
        self.arguments["terms"].append(worst)
        self.objective += 3 * cp.max(matrix @ self.x + offset)
        return self

    def with_worst_squared_row(self):
        matrix, _ = self._affine()
        worst = programs.Worst(costs.Quadratic(self.money), matrix / self.unit)
        self.arguments["terms"].append(worst)
        self.objective += cp.max(cp.square(matrix @ self.x))
        return self

    def with_worst_delay(self):
        capacity = 1.2 * self.inside + 0.1
        worst = programs.Worst(costs.Delay(capacity * self.unit), weight=self.money)
        self.arguments["terms"].append(worst)
        self.objective += cp.max(cp.multiply(capacity, cp.inv_pos(capacity - self.x))) - 1
        return self

    def minimize(self, **options):
        return programs.minimize(**self.arguments, **options)

    def optimum(self):
        return self.money * clarabel(self.objective, self.constraints)

    def _affine(self):
        count = self.x.size
        return self.random.normal(size=(count, count)), self.random.normal(size=count)

    def _squares(self, gradient=True):
        matrix, target = self._affine()
        scaled, money = matrix / self.unit, self.money
        function = costs.Objective(
            lambda x: money * np.sum((scaled @ x - target) ** 2),
            (lambda x: 2 * money * scaled.T @ (scaled @ x - target)) if gradient else None,
        )
        return function, cp.sum_squares(matrix @ self.x - target)
