"""An independent check of a flow solution's proof, and the random problems that it is tried on.

It shares no code with the solver: costs are plain NumPy, and the bound comes from golden sections.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.special import xlogy

import netpl
from netpl import costs


@dataclass
class Case:
    tail: np.ndarray
    head: np.ndarray
    demand: np.ndarray
    cost: object
    value: Callable
    lower: np.ndarray | float = 0.0
    upper: np.ndarray | float = np.inf

    def problem(self, **options):
        arrays = self.tail, self.head, self.demand, self.cost, self.lower, self.upper
        return netpl.FlowProblem(*arrays, **options)

    def solve(self, **options):
        """Solve, and check the proof."""
        solution = self.problem().solve(**options)
        check_proof(self, solution, options.get("tol", 1e-8))
        return solution

    def as_black_box(self):
        return replace(self, cost=costs.Custom(self.value))


def check_feasible(case, flow):
    assert (flow >= case.lower).all() and (flow <= case.upper).all()
    count = len(case.demand)
    inflow = np.bincount(case.head, flow, count) - np.bincount(case.tail, flow, count)
    assert np.abs(inflow - case.demand).max() <= 1e-11 * np.abs(flow).max()


def lagrangian_bound(case, flow, potential):
    price = potential[case.head] - potential[case.tail]
    reach = 100 * (np.abs(flow).max() or 1.0)
    left, right = np.maximum(case.lower, flow - reach), np.minimum(case.upper, flow + reach)

    def priced(x):
        return case.value(x) - price * x

    least = np.minimum(np.minimum(priced(left), priced(right)), priced(flow))
    for _ in range(90):
        near, far = left + 0.382 * (right - left), left + 0.618 * (right - left)
        least = np.minimum(least, np.minimum(priced(near), priced(far)))
        goes_left = priced(near) <= priced(far)
        left, right = np.where(goes_left, left, near), np.where(goes_left, far, right)
    return least.sum() + potential @ case.demand


def check_proof(case, solution, tol=1e-8):
    flow = solution.arc_flow
    assert solution.status is netpl.Status.OPTIMAL and 0 <= solution.gap <= tol
    check_feasible(case, flow)
    values = case.value(flow)
    rounding = 1e-11 * (np.abs(values).sum() + np.abs(solution.node_potential * case.demand).sum())
    rounding += 0 if flow.any() else 1e-13
    assert solution.objective == pytest.approx(values.sum(), rel=0, abs=rounding)
    with np.errstate(over="ignore"):
        bound = lagrangian_bound(case, flow, solution.node_potential)
    assert solution.lower_bound <= bound + rounding, "the bound claims more than it can"
    assert values.sum() - bound <= tol * abs(values.sum()) + rounding


def _linear(rng, count):
    slope = rng.uniform(-2, 5, count)
    return costs.Linear(slope), lambda x: slope * x


def _quadratic(rng, count):
    a, b = rng.uniform(0.1, 3, count) * (rng.random(count) < 0.6), rng.uniform(-2, 5, count)
    return costs.Quadratic(a, b), lambda x: a * x**2 + b * x


def _power(rng, count):
    k, p = 10 ** rng.uniform(-2, 2, count), rng.uniform(1.3, 4, count)
    return costs.Power(k, p), lambda x: k * np.abs(x) ** p


def _entropy(rng, count):
    k, slope = rng.uniform(0.2, 2, count), rng.uniform(0, 5, count)
    return costs.Entropy(k) + costs.Linear(slope), lambda x: k * xlogy(x, x) + slope * x


def _delay(rng, count):
    capacity = rng.uniform(5.1, 7, count)
    return costs.Delay(capacity), lambda x: np.where(x < capacity, x / abs(capacity - x), np.inf)


def _road(rng, count):
    time, capacity = rng.uniform(1, 5, count), rng.uniform(0.5, 4, count)
    return costs.BPR(time, capacity), lambda x: time * x * (1 + 0.03 * (x / capacity) ** 4)


def _kinked(rng, count):
    x = np.array([-20, -1.5, 0.7, 2, 3.1, 200])
    slopes = np.sort(rng.uniform(-1, 6, (count, 5)))
    y = np.c_[np.zeros(count), np.cumsum(slopes * np.diff(x), axis=1)]

    def value(flow):
        lines = y[:, :-1] + slopes * (flow[:, None] - x[:-1])
        return np.where((flow >= x[0]) & (flow <= x[-1]), lines.max(axis=1), np.inf)

    return costs.PiecewiseLinear(x, y), value


def _sum(rng, count):
    (first, one), (second, other) = _quadratic(rng, count), _power(rng, count)
    return first + second, lambda x: one(x) + other(x)


KINDS = {
    make.__name__[1:]: make
    for make in (_linear, _quadratic, _power, _entropy, _delay, _road, _kinked, _sum)
}


def random_case(kind, seed, most_nodes=25):
    """Feasible and bounded, with loops, parallel arcs, fixed arcs and several components."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    nodes = int(rng.integers(2, most_nodes))
    count = int(rng.integers(1, 5 * nodes))
    tail, head = rng.integers(0, nodes, (2, count))
    cost, value = KINDS[kind](rng, count)
    flow = rng.uniform(0, 5, count) * (rng.random(count) < rng.choice([0.2, 0.6, 1]))
    demand = np.bincount(head, flow, nodes) - np.bincount(tail, flow, nodes)
    lower = np.where(rng.random(count) < 0.2, flow * rng.choice([0.5, 1], count), 0.0)
    upper = flow + rng.uniform(0, 4, count) * (rng.random(count) < 0.9)
    if kind not in ("entropy", "road"):
        lower = np.where(rng.random(count) < 0.2, -rng.uniform(0, 5, count), lower)
    if kind == "power":
        lower = np.where(rng.random(count) < 0.5, -np.inf, lower)
    if kind == "kinked":
        upper = np.where(rng.random(count) < 0.5, 200.0, upper)
    elif kind == "delay":
        upper = np.minimum(upper, 5.05)
    else:
        with np.errstate(invalid="ignore"):
            rises = value(np.full(count, 2e6)) > value(np.full(count, 1e6))
        upper = np.where(rises & (rng.random(count) < 0.5), np.inf, upper)
    return Case(tail, head, demand, cost, value, lower, upper)
