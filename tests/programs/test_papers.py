"""The published examples."""

import numpy as np
import pytest

from netpl import Status, costs, programs
from tests.programs.problems import ENTROPY

# The optima are known to ten decimals.
PRINTED = 5e-11


@pytest.mark.parametrize("case", ENTROPY)
@pytest.mark.parametrize("method", ["auto", "fixed-step-search", "error-bound-search"])
def test_entropy_problems_from_values_alone(case, method):
    problem = ENTROPY[case]
    solution = problem.minimize(method=method)
    assert solution.status is Status.OPTIMAL
    assert -PRINTED <= solution.objective - problem.optimum <= 5e-9
    assert solution.objective - solution.lower_bound <= 5e-9
    assert solution.history.lower_bound.max() <= problem.optimum + PRINTED
    assert solution.x == pytest.approx(problem.x, abs=1e-4)


def test_algorithm_1_solves_the_first_entropy_problem():
    solution = ENTROPY[1].minimize(method="proportional-search")
    assert solution.lower_bound - PRINTED <= ENTROPY[1].optimum <= solution.objective + PRINTED
    assert solution.objective - solution.lower_bound <= 5e-9


def test_algorithm_3_stops_on_theorem_3_1_whose_bounds_all_hold():
    solution = ENTROPY[2].minimize(method="error-bound-search")
    history = solution.history
    bounded = history[np.isfinite(history.error_bound)]
    assert len(bounded) > 10
    assert (bounded.objective - bounded.error_bound <= ENTROPY[2].optimum + PRINTED).all()
    assert solution.lower_bound == pytest.approx((bounded.objective - bounded.error_bound).max())


def test_theorem_3_1_gives_twice_the_error_in_the_middle_of_a_segment():
    """x² about its minimum, with width 1: the chord is ¼ above it at ½."""
    options = {"lower": [-5], "upper": 5, "start": [0], "width": 1, "strict": False}
    square = programs.minimize(
        costs.Custom(lambda x: x * x + 1), method="error-bound-search", max_iterations=1, **options
    )
    assert square.history.error_bound.tolist() == [0.5]
    assert square.lower_bound == 0.5


@pytest.mark.parametrize("case", ENTROPY)
def test_a_fixed_grid_of_a_tenth_is_far_off_and_says_so(case):
    problem = ENTROPY[case]
    solution = problem.on_grid(0.1)
    assert solution.status is Status.GRID_OPTIMAL
    assert solution.grid_objective > 1.03 * problem.optimum
    assert solution.lower_bound <= problem.optimum < solution.objective


@pytest.mark.parametrize("form", ["lambda", "delta"])
def test_example_6_1_on_its_grid_and_refined(form):
    example = [lambda x: x * x - 2 * x, -1], [([1, 2], 5), ([2, 1], 9)], [[0, 2, 4, 4.5], [0, 2.5]]
    coarse = programs.solve_on_grid(*example, form)
    assert (coarse.status, coarse.method, coarse.iterations) == (Status.GRID_OPTIMAL, "lp", 1)
    assert coarse.grid_objective == pytest.approx(-2.5, abs=1e-12)
    assert coarse.lower_bound <= -3.0625
    fine = programs.solve_on_grid(*example, form, refine=True)
    assert fine.status is Status.OPTIMAL
    assert fine.lower_bound <= -3.0625 == pytest.approx(fine.objective, abs=1e-8)
    assert fine.x == pytest.approx([0.75, 2.125], abs=1e-4)
    assert fine.multiplier == pytest.approx({0: -0.5, 1: 0})


@pytest.mark.parametrize("form", ["lambda", "delta"])
def test_example_6_2_has_a_global_and_a_local_answer(form):
    example = [lambda x: np.interp(x, [1, 2, 3], [1, 10, 6])], [], [[1, 2, 3]], form
    best = programs.solve_on_grid(*example)
    assert (best.x.tolist(), best.optimum, best.method) == ([1], "global", "milp")
    local = programs.solve_on_grid(*example, method="restricted-basis")
    assert (local.x.tolist(), local.optimum, local.status) == ([1], "local", Status.STATIONARY)
    trapped = programs.solve_on_grid(*example, method="restricted-basis", start=[2.5])
    assert (trapped.x.tolist(), trapped.objective) == ([3], 6)
