"""Variables with units of their own: the answer may not depend on them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from netpl.decomposition import Block, penalty, primal_dual
from tests.decomposition.instances import known_problem, linked_pair, solve_whole

UNITS = [np.array([1e7, 1e-7, 1.0]), np.array([1e-7, 1e7, 1e-7]), np.array([1.0, 1e3, 1e-3])]
with_units = pytest.mark.parametrize("unit", UNITS)


def buy(unit):
    """x[0] + y ≥ 4 at 3 a unit of y. With x[0]² the optimum is 9.75."""
    return Block([3.0], A_ub=[[-1.0]], b_ub=[-4.0], g=lambda x: -x[:1] / unit[0])


def in_units(block, unit):
    A_ub, A_eq = block.A_ub.toarray() / unit, block.A_eq.toarray() / unit
    return replace(block, c=block.c / unit, A_ub=A_ub, A_eq=A_eq, upper=block.upper * unit)


def pair_in_units(seed, powers, *, own):
    random, blocks = np.random.default_rng(seed), linked_pair(seed)
    shared = 10.0 ** random.choice(powers, 4)
    units = [10.0 ** (own * random.choice(powers, len(block.c))) for block in blocks]
    for block, unit in zip(blocks, units, strict=True):
        unit[block.linking] = shared
    return list(map(in_units, blocks, units)), solve_whole(blocks).fun


@with_units
@pytest.mark.parametrize("has_derivatives", [False, True])
def test_penalty_with_x_in_the_blocks_and_the_constraints(unit, has_derivatives):
    problem = known_problem(0, 3, size=3, rows=7, columns=5)

    def scaled(function, derivative):
        return lambda x: function(x / unit), (
            lambda x: derivative(x / unit) / unit
        ) if has_derivatives else None

    blocks = []
    for block in problem.blocks:
        g, g_jacobian = scaled(block.g, block.g_jacobian)
        blocks.append(replace(block, g=g, g_jacobian=g_jacobian))
    f, gradient = scaled(problem.f, problem.gradient)
    limits, jacobian = scaled(problem.limits, problem.limits.jacobian)
    limits = optimize.NonlinearConstraint(limits, -np.inf, problem.levels, jacobian)
    solution = penalty(f, np.zeros(3), blocks, gradient=gradient, constraints=limits)
    assert solution.x / unit == pytest.approx(problem.x, abs=1e-4)


@with_units
@pytest.mark.parametrize("steepness", [0.0, 1e7])
def test_penalty_with_x_that_no_block_sees_or_only_a_slack_row(unit, steepness):
    def f(x):
        first, second, third = x / unit
        return first**2 + math.exp(second - 1) - second + math.cosh(third + 2)

    slack = Block([1.0], A_ub=[[1.0]], b_ub=[1.0], g=lambda x: [-steepness * (x[1] / unit[1] + 5)])
    solution = penalty(f, np.zeros(3), [buy(unit), slack])
    assert solution.x / unit == pytest.approx([1.5, 1, -2], abs=1e-4)


@with_units
def test_penalty_with_x_that_only_a_constraint_holds(unit):
    above = {
        "type": "ineq",
        "fun": lambda x: x[2] / unit[2] - (x[1] / unit[1] - 2) ** 4 - x[1] / unit[1] / 2,
    }
    solution = penalty(
        lambda x: (x[0] / unit[0]) ** 2 + x[2] / unit[2],
        np.zeros(3),
        [buy(unit)],
        constraints=above,
    )
    assert solution.x / unit == pytest.approx([1.5, 1.5, 0.8125], abs=1e-4)


def test_penalty_follows_a_faint_slope_that_goes_far():
    solution = penalty(
        lambda x: -1e-9 * x[0], [5.0], [buy([1.0])], gradient=lambda x: [-1e-9], upper=1e9
    )
    assert solution.objective == pytest.approx(-1, rel=1e-5)


def test_penalty_uses_a_cheap_column_that_is_counted_in_a_tiny_unit():
    block = Block([3.0, 1e-9, 5.0], A_ub=[[-1, -1e-9, -1]], b_ub=[-4], g=np.negative)
    solution = penalty(lambda x: x[0] ** 2, [0.0], [block])
    assert (solution.objective, solution.block_values[0][1]) == pytest.approx((3.75, 3.5e9), 1e-5)


def test_residuals_are_in_the_users_units():
    (first, second), _ = pair_in_units(1, [-3, 0, 3], own=True)
    blocks = [replace(block, upper=np.inf) for block in (first, second)]
    solution = penalty(lambda x: 0.0, np.zeros(4), blocks, tol=1e-3)
    errors = [
        max(*(b.A_ub @ y - b.b_ub), *abs(b.A_eq @ y - b.b_eq), *-y)
        for b, y in zip(blocks, solution.block_values, strict=True)
    ]
    assert solution.residuals.infeasibility == pytest.approx(max(errors), rel=1e-4)


@pytest.mark.parametrize("seed", [0, 2])
def test_penalty_with_linking_columns(seed):
    blocks, optimum = pair_in_units(seed, [-7, 0, 7], own=False)
    assert penalty(lambda x: 0.0, np.zeros(4), blocks).objective == pytest.approx(optimum, 1e-5)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("seed", [2, 3])
def test_primal_dual(seed, own):
    blocks, optimum = pair_in_units(seed, [-7, 0, 7], own=own)
    solution = primal_dual(*blocks)
    assert (solution.lower_bound, solution.objective) == pytest.approx((optimum,) * 2, rel=1e-7)
    for block, values in zip(blocks, solution.block_values, strict=True):
        np.testing.assert_allclose(block.A_eq @ values, block.b_eq, atol=1e-7)
    assert primal_dual(*blocks, start=solution).iterations <= solution.iterations


def test_primal_dual_prices_are_per_unit_of_the_users():
    seller = Block([2e-9, 1.0], upper=[1e10, 1], linking=[0])
    buyer = Block([0.0, 5.0, 7.0], A_eq=[[1e-9, 1, 1]], b_eq=[12], linking=[0])
    solution = primal_dual(seller, buyer)
    assert (*solution.linking, *solution.prices) == pytest.approx((1e10, -5e-9), rel=1e-9, abs=0)


def test_a_probe_may_leave_the_domain_of_f():
    def f(x):
        if abs(x[1]) > 10:
            raise LookupError("beyond the table")
        return x[0] ** 2

    assert penalty(f, np.zeros(2), [buy([1.0])]).objective == pytest.approx(9.75, rel=1e-5)


def test_rounding_dust_in_a_matrix_is_not_taken_for_a_unit():
    random, blocks = np.random.default_rng(2), linked_pair(2)
    dusty = [replace(b, A_ub=b.A_ub + 1e-16 * random.normal(size=b.A_ub.shape)) for b in blocks]
    assert primal_dual(*dusty).objective == pytest.approx(solve_whole(blocks).fun, rel=1e-7)


def test_a_column_with_huge_entries_keeps_its_cost_in_sight():
    first, second = (replace(block, c=abs(block.c)) for block in linked_pair(6))
    rows = first.A_ub.toarray()
    rows[:, 0] = -1e7
    blocks = [replace(first, A_ub=rows), second]
    solution = penalty(lambda x: 0.0, np.zeros(4), blocks)
    assert solution.objective == pytest.approx(solve_whole(blocks).fun, rel=1e-5)
