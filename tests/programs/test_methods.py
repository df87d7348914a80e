"""Every method on seeded programs, against Clarabel or SciPy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse

from netpl import Status, costs, programs
from tests.programs.problems import RandomProgram, clarabel

# Clarabel is good to about this.
PEER = 2e-9


def check(problem, tol=1e-8, **options):
    solution, optimum = problem.minimize(tol=tol, **options), problem.optimum()
    slack = PEER * max(abs(optimum), problem.money)
    assert solution.status is Status.OPTIMAL
    assert abs(solution.objective - optimum) <= tol * abs(optimum) + slack
    assert solution.history.lower_bound.max() <= optimum + slack
    given, x, rounding = problem.arguments, solution.x, 1e-11 * problem.unit
    assert given["A_eq"] @ x == pytest.approx(given["b_eq"], rel=0, abs=rounding)
    assert (given["A_ub"] @ x <= given["b_ub"] + rounding).all()
    assert ((x >= 0) & (x <= given["upper"])).all()
    return solution


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "method", ["newton", "two-segment", "fixed-step-search", "error-bound-search", "trust-region"]
)
def test_separable(method, seed):
    assert check(RandomProgram(seed), method=method).method == method


@pytest.mark.parametrize("seed", range(2))
def test_algorithm_1(seed):
    check(RandomProgram(seed, 4, bounded=True), 1e-4, method="proportional-search")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", ["auto", "error-bound-search"])
def test_black_box_with_kinks(method, seed):
    check(RandomProgram(seed).with_kinked_black_box(), 1e-7, method=method)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", ["newton", "two-segment", "trust-region"])
def test_coupled(method, seed):
    check(RandomProgram(seed).with_coupled(), method=method)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("method", "segments"),
    [
        ("auto", 1),
        ("trust-region", 1),
        ("trust-region", 3),
        ("tested-trust-region", 1),
        ("tested-trust-region", 2),
        ("linear-trust-region", 1),
    ],
)
def test_any_convex_function(method, segments, seed):
    problem = RandomProgram(seed, bounded=True).with_objective()
    check(problem, 1e-7, method=method, segments=segments)


def test_more_segments_see_further_in_one_step():
    """(x − 3)² from 0 within a radius of 8: one chord a side rises, four reach the grid's best."""
    options = {"upper": [9], "width": 8, "max_iterations": 1, "strict": False}
    options |= {"cost": costs.Quadratic(1, -6), "method": "trust-region"}
    assert programs.minimize(**options).x == 0
    assert programs.minimize(**options, segments=8).x == 3


def test_only_the_first_version_rejects_a_step_far_worse_than_the_tangents():
    """The chord of (x − 3)² to 5.9 gains 0.59, where the tangent gains 35.4."""
    options = {"upper": [9], "width": 5.9, "max_iterations": 1, "strict": False}
    options |= {"cost": costs.Quadratic(1, -6)}
    assert programs.minimize(**options, method="trust-region").x == 5.9
    assert programs.minimize(**options, method="tested-trust-region").x == 0


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("directions", [None, np.vstack([np.eye(4), -np.ones(4)])])
def test_positive_spanning_sets(directions, seed):
    problem = RandomProgram(seed, 4, bounded=True).with_objective()
    check(problem, 1e-5, method="direction-search", directions=directions)


def test_a_direction_along_a_valley_is_used():
    valley = costs.Objective(lambda x: 1e4 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 4) ** 2 + 1)
    options = {"coupling": valley, "upper": [9, 9], "start": [1, 1], "width": 1, "strict": False}
    options |= {"method": "direction-search", "max_iterations": 1}
    assert programs.minimize(**options).x.tolist() == [1, 1]
    along = programs.minimize(**options, directions=[[1, 1], [-1, 0], [0, -1]])
    assert along.x == pytest.approx([2, 2])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("term", "options"),
    [
        ("with_excess", {}),
        ("with_max", {}),
        ("with_max", {"method": "tested-trust-region", "segments": 2}),
        ("with_worst_row", {"method": "newton"}),
        ("with_worst_row", {"method": "two-segment"}),
        ("with_worst_squared_row", {}),
        ("with_worst_delay", {}),
    ],
)
def test_max_terms(term, options, seed):
    check(getattr(RandomProgram(seed, bounded=True), term)(), 1e-7, **options)


def test_several_terms_and_a_coupling_together():
    check(RandomProgram(3, bounded=True).with_coupled().with_worst_row().with_excess(), 1e-7)


@pytest.mark.parametrize(("unit", "money"), [(1e-6, 1e5), (1e6, 1e-5)])
@pytest.mark.parametrize("method", ["auto", "two-segment"])
def test_units_do_not_matter(method, unit, money):
    check(RandomProgram(4, unit=unit, money=money).with_worst_row(), method=method)


@pytest.mark.parametrize("seed", range(3))
def test_an_absolute_value_ends_at_a_local_minimum_and_claims_no_more(seed):
    problem = RandomProgram(seed, bounded=True)
    given, radius = problem.arguments, problem.inside @ problem.inside
    given["terms"] = programs.Abs(lambda x: x @ x - radius, lambda x: 2 * x, weight=3)
    solution = problem.minimize(tol=1e-7)
    assert (solution.status, solution.lower_bound) == (Status.STATIONARY, -np.inf)
    assert solution.stationarity <= 1e-7

    def within(z):
        x, level = z[:-1], z[-1]
        return np.r_[
            given["b_ub"] - given["A_ub"] @ x, level + np.array([1, -1]) * (x @ x - radius)
        ]

    nearby = optimize.minimize(
        lambda z: given["cost"].value(z[:-1]).sum() + 3 * z[-1],
        np.r_[solution.x + 1e-3, 1.0],
        method="SLSQP",
        bounds=[*((0, upper) for upper in given["upper"]), (0, None)],
        constraints=[
            {"type": "eq", "fun": lambda z: given["A_eq"] @ z[:-1] - given["b_eq"]},
            {"type": "ineq", "fun": within},
        ],
        tol=1e-12,
    )
    assert solution.objective == pytest.approx(nearby.fun, abs=1e-6)


def test_without_a_gradient_there_is_no_bound():
    problem = RandomProgram(0).with_objective(gradient=False)
    solution = problem.minimize(tol=1e-7)
    assert (solution.status, solution.lower_bound) == (Status.STATIONARY, -np.inf)
    assert solution.objective == pytest.approx(problem.optimum(), rel=1e-7)


def test_a_joint_cost_is_proven_where_only_the_rows_bound_the_variables():
    target = np.array([0.5, 0.2, 0.9, -1.0])
    distance = costs.Objective(lambda x: (x - target) @ (x - target), lambda x: 2 * (x - target))
    solution = programs.minimize(coupling=distance, A_eq=np.ones(4), b_eq=1)
    assert solution.status is Status.OPTIMAL
    assert solution.x == pytest.approx([0.3, 0, 0.7, 0], abs=1e-6)


@pytest.mark.parametrize("method", ["newton", "two-segment"])
def test_multipliers_are_the_slopes_of_the_optimum(method):
    problem = RandomProgram(5, 9)
    solution = problem.minimize(method=method, tol=1e-11)
    problem.optimum()
    equations, inequalities, _ = problem.constraints
    assert solution.ub_multiplier.min() < -0.01
    assert solution.eq_multiplier == pytest.approx(-equations.dual_value, abs=1e-4)
    assert solution.ub_multiplier == pytest.approx(-inequalities.dual_value, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_program_agrees_with_scipy(seed):
    given = RandomProgram(seed, 12).arguments
    slope = np.random.default_rng(seed).uniform(0.1, 1, 12)
    rows = {name: given[name] for name in ("A_eq", "b_eq", "A_ub", "b_ub")}
    peer = optimize.linprog(slope, **rows, bounds=[(0, upper) for upper in given["upper"]])
    solution = programs.minimize(slope, **rows, upper=given["upper"])
    assert solution.objective == pytest.approx(peer.fun, rel=1e-12)
    assert solution.ub_multiplier == pytest.approx(peer.ineqlin.marginals, abs=1e-9)


@pytest.mark.parametrize("method", ["newton", "two-segment"])
def test_rows_that_repeat_each_other(method):
    """The most likely table with given sums is their outer product."""
    supply, demand = np.array([0.1, 0.2, 0.7]), np.array([0.3, 0.3, 0.15, 0.25])
    sums = sparse.vstack([sparse.kron(np.eye(3), np.ones(4)), sparse.kron(np.ones(3), np.eye(4))])
    solution = programs.minimize(
        costs.Entropy(), A_eq=sums, b_eq=np.r_[supply, demand], method=method, tol=1e-11
    )
    assert solution.x == pytest.approx(np.outer(supply, demand).ravel(), abs=1e-5)


def test_repeated_rows_forget_the_multipliers_of_a_start_at_a_pole():
    problem = RandomProgram(6, bounded=True).with_worst_delay()
    given = problem.arguments
    given["A_eq"], given["b_eq"] = (np.r_[given[n], 2 * given[n][:1]] for n in ("A_eq", "b_eq"))
    solution = check(problem, start=given["upper"])
    assert np.abs(solution.eq_multiplier).max() < 1e6


@pytest.mark.parametrize("seed", range(2))
def test_rounding_between_level_pieces_does_not_stall_the_search(seed):
    problem = RandomProgram(seed, bounded=True).with_worst_delay()
    solution = problem.minimize(tol=1e-10, start=problem.arguments["upper"])
    assert solution.iterations < 100
    assert solution.objective == pytest.approx(problem.optimum(), rel=1e-8)


@pytest.mark.parametrize("method", ["newton", "two-segment", "trust-region"])
def test_a_coupling_keeps_within_its_domain(method):
    """(x + y)/(2 − x − y) − 8(x + y) is least where the sum is 1.5."""
    queue = costs.Coupled([[1, 1]], costs.Delay(2))
    solution = programs.minimize(-8, coupling=queue, upper=5, start=[4, 4], method=method, tol=1e-7)
    assert solution.objective == pytest.approx(-9, rel=1e-7)


def test_newton_with_a_variable_in_every_row():
    """The level of the worst variable is a column too long for the normal equations."""
    random = np.random.default_rng(0)
    a, size = random.uniform(0.5, 2, (2, 300))
    worst = programs.Worst(1 / size, weight=200)
    solution = programs.minimize(
        costs.Quadratic(a), A_eq=np.ones(300), b_eq=300, terms=worst, method="newton"
    )
    x = cp.Variable(300, nonneg=True)
    optimum = clarabel(a @ x**2 + 200 * cp.max(x / size), [cp.sum(x) == 300])
    assert solution.objective == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("method", ["newton", "two-segment"])
def test_no_rows_free_and_fixed_variables(method):
    solution = programs.minimize(
        costs.Quadratic(1, [6, -2, 0]), lower=[-np.inf, 0, 2], upper=[np.inf, 0.5, 2], method=method
    )
    assert solution.x == pytest.approx([-3, 0.5, 2], abs=1e-3)
    assert solution.eq_multiplier.shape == solution.ub_multiplier.shape == (0,)
