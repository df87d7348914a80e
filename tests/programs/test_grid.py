"""Separable programs on grids."""

import itertools
import math
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import netpl
from netpl import Status, costs
from netpl.programs import Constraint, solve_on_grid
from tests.programs.problems import clarabel

forms = pytest.mark.parametrize("form", ["lambda", "delta"])


def square(centre, factor=1.0):
    return lambda x: factor * (x - centre) ** 2


@forms
@pytest.mark.parametrize("seed", range(3))
def test_convex_programs_with_curved_constraints_against_clarabel(form, seed):
    random = np.random.default_rng(seed)
    target, centre, factor = random.uniform([[-1], [1], [0.5]], [[5], [2], [2]], (3, 4))
    constraints = {
        "ball": Constraint([square(c) for c in centre], upper=2),
        "output": Constraint([np.sqrt] * 4, lower=4.5),
        "sum": Constraint(np.ones(4), equal=centre.sum()),
    }
    objective = [square(t, f) for t, f in zip(target, factor, strict=True)]
    solution = solve_on_grid(objective, constraints, [[0, 1, 2, 4]] * 4, form, refine=True)
    x = cp.Variable(4, nonneg=True)
    rows = [cp.sum_squares(x - centre) <= 2, cp.sum(cp.sqrt(x)) >= 4.5, cp.sum(x) == centre.sum()]
    optimum = clarabel(factor @ (x - target) ** 2, [*rows, x <= 4])
    assert (solution.status, solution.method, solution.optimum) == (Status.OPTIMAL, "lp", "global")
    assert solution.objective == pytest.approx(optimum, rel=2e-8)
    assert solution.history.lower_bound.max() <= optimum * (1 + 2e-9)
    assert solution.max_violation < 1e-9
    assert solution.multiplier["ball"] == pytest.approx(-rows[0].dual_value, abs=1e-2)


class Bumpy:
    """Three random curves on five points each, under one equation."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.grid, self.heights = np.arange(5.0), random.normal(size=(3, 5))
        self.row = random.uniform(0.5, 2, 3)
        self.limit = 1.7 * self.row.sum()

    def solve(self, form, **options):
        curves = [lambda x, y=y: np.interp(x, self.grid, y) for y in self.heights]
        row = Constraint(self.row, equal=self.limit)
        return solve_on_grid(curves, row, [self.grid] * 3, form, **options)

    def optimum_in(self, cells):
        slopes = np.diff(self.heights)[range(3), cells]
        rest = [self.limit - self.row @ cells]
        result = optimize.linprog(slopes, A_eq=[self.row], b_eq=rest, bounds=(0, 1))
        return result.fun + self.heights[range(3), cells].sum() if result.success else np.inf


@pytest.mark.parametrize("seed", range(3))
def test_the_milp_agrees_with_trying_every_choice_of_cells(seed):
    problem = Bumpy(seed)
    optimum = min(map(problem.optimum_in, itertools.product(range(4), repeat=3)))
    for form in ("lambda", "delta"):
        solution = problem.solve(form)
        assert (solution.status, solution.optimum) == (Status.GRID_OPTIMAL, "global")
        assert solution.grid_objective == pytest.approx(optimum, abs=1e-9)
        assert solution.objective == pytest.approx(optimum, abs=1e-9)
        assert solution.lower_bound == -np.inf


@forms
@pytest.mark.parametrize("seed", range(4))
def test_the_restricted_basis_ends_where_no_cell_that_touches_is_better(form, seed):
    problem = Bumpy(seed)
    solution = problem.solve(form, method="restricted-basis", start=[1.7] * 3)
    assert (solution.status, solution.optimum) == (Status.STATIONARY, "local")
    touching = [{int(np.clip(x + nudge, 0, 3.5)) for nudge in (-1e-9, 1e-9)} for x in solution.x]
    best = min(map(problem.optimum_in, itertools.product(*touching)))
    assert solution.objective == pytest.approx(best, abs=1e-9)


@forms
def test_the_restricted_basis_walks_from_cell_to_cell(form):
    hill = [lambda x: -((x - 1.2) ** 2)], [], [np.arange(10.0)], form
    assert solve_on_grid(*hill, method="restricted-basis", start=[2.5]).x == 9
    assert solve_on_grid(*hill, method="restricted-basis", start=[0.5]).x == 0


@pytest.mark.parametrize(("form", "method"), [("delta", "milp"), ("lambda", "restricted-basis")])
def test_a_product_in_the_objective(form, method):
    """The largest rectangle in an ellipse, with axes of very different length."""
    ellipse = Constraint({0: square(0), (1, 1): 1e-6}, upper=1)
    grids = [np.linspace(0, 1, 4), np.linspace(0, 1500, 4)]
    solution = solve_on_grid(
        {(0, 1): -1}, ellipse, grids, form, method=method, refine=True, tol=1e-6
    )
    assert solution.objective == pytest.approx(-500, rel=1e-6)
    assert solution.optimum == ("global" if method == "milp" else "local")
    assert len(solution.x) == len(solution.grids) == 2


@forms
def test_the_true_violation_is_reported_and_refined_away(form):
    example = [1, 1], {"area": Constraint({(0, 1): 1}, lower=2)}, [[0, 3, 6, 10], [0, 1, 2]], form
    coarse = solve_on_grid(*example)
    assert coarse.violation["area"] == coarse.max_violation > 0.01
    assert coarse.max_violation == pytest.approx(2 - coarse.x.prod())
    fine = solve_on_grid(*example, refine=True, method="restricted-basis")
    assert fine.max_violation < 1e-7
    assert fine.objective == pytest.approx(2 * math.sqrt(2), rel=1e-7)


@forms
@pytest.mark.parametrize("seed", range(2))
def test_economies_of_scale_are_proven_optimal_after_refinement(form, seed):
    """A concave cost is least at a vertex: here, all sources but one are empty or full."""
    random = np.random.default_rng(seed)
    price, most = random.uniform(1, 3, (2, 4))
    demand = 0.6 * most.sum()
    vertices = [
        np.insert(rest, free, demand - sum(rest))
        for free in range(4)
        for rest in itertools.product(*((0, m) for m in np.delete(most, free)))
    ]
    optimum = min(price @ np.sqrt(x) for x in vertices if (x >= 0).all() and (x <= most).all())
    curves = [lambda x, p=p: p * np.sqrt(x) for p in price]
    example = curves, Constraint([1] * 4, equal=demand), [[0, m] for m in most], form
    assert solve_on_grid(*example).lower_bound <= optimum
    solution = solve_on_grid(*example, refine=True)
    assert (solution.status, solution.optimum) == (Status.OPTIMAL, "global")
    assert solution.objective == pytest.approx(optimum, rel=1e-8)
    assert solution.history.lower_bound.max() <= optimum * (1 + 1e-12)
    local = solve_on_grid(*example, refine=True, method="restricted-basis")
    assert local.status.converged and local.lower_bound <= optimum <= local.objective + 1e-12


def test_a_curved_equation_is_not_convex():
    circle = Constraint([square(0), square(0)], equal=1)
    solution = solve_on_grid([1, 2], circle, [np.linspace(0, 1, 5)] * 2)
    assert (solution.method, solution.x.tolist()) == ("milp", [1, 0])


def test_a_dent_between_the_points_gets_no_lower_bound():
    dented = [lambda x: x - 5 * np.sin(np.pi * x) ** 2], [], [[0, 1, 2]]
    coarse = solve_on_grid(*dented)
    assert (coarse.status, coarse.method, coarse.lower_bound) == (
        Status.GRID_OPTIMAL,
        "lp",
        -np.inf,
    )
    peer = optimize.minimize_scalar(dented[0][0], bounds=(0, 1))
    assert solve_on_grid(*dented, refine=True).objective == pytest.approx(peer.fun, rel=1e-8)


def test_scalar_functions_costs_and_matrices_mix():
    objective = {0: lambda x: math.exp(x) if x > 0 else 1.0, 1: costs.Quadratic(1)}
    rows = Constraint(np.eye(2), lower=[1, 2])
    solution = pickle.loads(pickle.dumps(solve_on_grid(objective, rows, [[-1, 1, 3], [0, 2, 3]])))
    assert solution.objective == pytest.approx(math.e + 4)
    assert solution.violation[0].tolist() == [0, 0]


def test_a_coarse_grid_can_cut_off_the_feasible_set():
    thin = [1], {"near": Constraint([square(0.5)], upper=0.01)}, [[0, 1]]
    with pytest.raises(netpl.InfeasibleError, match="'near' cannot be met within these grids"):
        solve_on_grid(*thin)
    assert solve_on_grid(*thin, refine=True).x == pytest.approx([0.4], abs=1e-7)


@forms
@pytest.mark.parametrize("method", ["milp", "restricted-basis"])
def test_a_model_that_is_feasible_only_by_mixing_distant_points(form, method):
    rows = [Constraint([square(0)], lower=1), Constraint([1], lower=-0.5, upper=0.5)]
    with pytest.raises(netpl.InfeasibleError, match="no point of the grid model"):
        solve_on_grid([1], rows, [[-1, 0, 1]], form, method=method)


def steep(x):
    return np.exp(x) - 5 * x


@forms
@pytest.mark.parametrize(
    ("objective", "constraints", "grids", "optimum"),
    [
        ([steep], [], [np.arange(61)], 5 - 5 * math.log(5)),
        ([-1], [([np.exp], 5)], [np.arange(41)], -math.log(5)),
        ([lambda x: 1 / x + x], [], [[1e-12, 0.5, 2, 5]], 2),
        ([square(1), -1], [([1, 2], 5)], [[0, 2, 4], [-1e12, 1e12]], -2.0625),
        ([np.sqrt, lambda x: 2 * np.sqrt(x)], [([1, 1], "==", 4)], [[0, 1, 1e8]] * 2, 2),
        ([square(0), square(0)], [([1, 3], ">=", 0)], [[-1, 2], [-3, 0.7]], 0),
    ],
)
def test_huge_values_far_from_the_answer_change_nothing(
    form, objective, constraints, grids, optimum
):
    solution = solve_on_grid(objective, constraints, grids, form, refine=True, tol=1e-6)
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(optimum, rel=1e-6)
    assert solution.lower_bound <= optimum + 1e-12 and solution.max_violation < 1e-12


@forms
def test_a_wall_hides_neither_the_gap_nor_a_dent(form):
    coarse = solve_on_grid(steep, [], [np.arange(61)], form)
    assert (coarse.status, coarse.x.tolist()) == (Status.GRID_OPTIMAL, [2])
    wavy = [lambda x: 3 * np.sin(x) + np.exp(x - 20)], [([1], "==", 8)], [np.arange(71)], form
    assert solve_on_grid(*wavy).grid_objective == pytest.approx(wavy[0][0](8))


def test_a_row_may_leave_a_curve_that_is_not_convex_only_one_cell():
    curve = [lambda x: np.interp(x, [0, 1, 2], [0, -1, -1e9])]
    solution = solve_on_grid(curve, [([1], 0.25)], [[0, 1, 2]], "delta")
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(-0.25))


def test_a_bend_too_slight_to_see_between_close_points_is_found():
    solution = solve_on_grid([lambda x: 1e9 - x * x], [], [np.linspace(0, 1, 501)], "delta")
    assert solution.method == "milp"


@pytest.mark.parametrize(
    "cost", [costs.Quadratic([1, 0], [-2, -1]), costs.Custom(lambda x: ([1, 0] * x - [2, 1]) * x)]
)
def test_one_cost_may_serve_all_the_variables(cost):
    solution = solve_on_grid(cost, [([1, 2], "<=", 5)], [[0, 2, 4], [0, 2.5]], refine=True)
    assert solution.objective == pytest.approx(-3.0625)


def test_a_series_is_read_by_label():
    assert solve_on_grid(pd.Series({1: 1, 0: -1}), [], [[0, 1]] * 2).x.tolist() == [1, 0]


def test_refinement_cut_short_raises_with_the_last_answer():
    with pytest.raises(netpl.NotConvergedError, match="iteration limit") as caught:
        solve_on_grid([lambda x: np.cosh(x - 1)], [], [[0, 3]], refine=True, max_iterations=3)
    solution = caught.value.solution
    assert solution.lower_bound <= 1 < solution.objective
    assert solution.history.points.is_monotonic_increasing and len(solution.grids[0]) > 2


def test_a_milp_out_of_time_does_not_claim_an_optimum():
    problem = Bumpy(0)
    with pytest.raises(netpl.NotConvergedError, match="time limit") as caught:
        problem.solve("lambda", time_limit=0)
    solution = caught.value.solution
    assert (solution.optimum, problem.row @ solution.x) == ("none", pytest.approx(problem.limit))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grids": [[0, 2, 1], [0, 1]]}, r"grids\[0\] must rise .* but 1 follows 2"),
        ({"grids": [[0, 1], [1, 1]]}, r"grids\[1\] must rise"),
        ({"grids": [[0, 1], [1]]}, r"grids\[1\] must have two points or more"),
        ({"grids": [[0, 1], [0, np.inf]]}, r"grids\[1\] must be finite"),
        ({"grids": [0, 1]}, r"grids\[0\] must be a sequence of numbers"),
        ({"grids": []}, "grids must have from 1 to"),
        ({"objective": [1]}, "the objective has 1 entries for 2 grids"),
        ({"objective": np.exp}, "the objective must be a list"),
        ({"objective": [1, "x"]}, r"x\[1\] must be a number, a function or a cost"),
        ({"objective": [1, lambda x: np.sqrt(x - 1)]}, r"the term in x\[1\] is NaN at 0"),
        ({"objective": [np.log, 1]}, r"the term in x\[0\] is infinite at 0"),
        ({"objective": [math.log, 1]}, r"the term in x\[0\] has no value at 0"),
        ({"objective": {2: 1}}, "2 is neither a variable from 0 to 1 nor a pair"),
        ({"objective": {(0, 1): np.exp}}, "a product takes only a coefficient"),
        ({"constraints": [([1, 2, 3], 1)]}, "constraint 0 has 3 entries for 2 grids"),
        ({"constraints": [([1, np.nan], 1)]}, r"constraint 0: the term in x\[1\] is nan"),
        ({"constraints": [[1, 2, 3]]}, "constraint 0 must be a programs.Constraint"),
        ({"grids": [[0, 1], None]}, "give its two bounds"),
        ({"start": [1, np.inf]}, r"x\[1\]: start is inf"),
        ({"form": "mu"}, "form must be one of 'lambda', 'delta'"),
        ({"start": [1, 2, 3]}, "start must be one number, or 2"),
    ],
)
def test_bad_input_names_its_place_and_cause(changes, message):
    arguments = {"objective": [1, 1], "constraints": [], "grids": [[0, 1], [0, 1]]}
    with pytest.raises(netpl.InputError, match=message):
        solve_on_grid(**arguments | changes)
