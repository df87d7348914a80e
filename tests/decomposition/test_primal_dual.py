import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from netpl import (
    InfeasibleError,
    InputError,
    NotConvergedError,
    Status,
    UnboundedError,
    WorkerError,
)
from netpl.decomposition import Block, primal_dual
from tests.decomposition.instances import linked_pair, solve_whole

METHODS = ["primal-dual", "primal", "dual"]


def assert_feasible(block, values):
    assert (block.A_ub @ values <= block.b_ub + 1e-7).all()
    np.testing.assert_allclose(block.A_eq @ values, block.b_eq, atol=1e-7)
    assert (values >= block.lower).all() and (values <= block.upper).all()


def least_cost_at(block, prices):
    cost = block.c.copy()
    cost[block.linking] += prices
    return solve_whole([block], cost).fun


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_a_direct_solve_and_brackets_it_at_every_cycle(seed, method):
    first, second = blocks = linked_pair(seed)[:: 1 if seed % 2 else -1]
    optimum = solve_whole(blocks).fun
    solution = primal_dual(first, second, method=method)
    assert (solution.status, solution.method) == (Status.OPTIMAL, method)
    assert solution.objective == pytest.approx(optimum, rel=1e-8)
    history = solution.history
    assert (history.lower_bound <= optimum + 1e-8).all()
    assert (history.objective >= optimum - 1e-8).all()
    assert history.objective.is_monotonic_decreasing
    for block, values, cost in zip(
        blocks, solution.block_values, solution.block_costs, strict=True
    ):
        assert_feasible(block, values)
        np.testing.assert_allclose(values[block.linking], solution.linking, atol=1e-8)
        assert cost == pytest.approx(block.c @ values)
    priced = least_cost_at(first, solution.prices) + least_cost_at(second, -solution.prices)
    assert priced == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_verdicts_on_disturbed_problems_match_a_direct_solve(method):
    verdicts = set()
    for seed in range(16):
        rng = np.random.default_rng(seed)
        first, second = linked_pair(seed)
        if seed % 2:
            first = replace(first, c=first.c + rng.normal(size=first.c.size))
        else:
            second = replace(second, b_eq=second.b_eq + 3 * rng.normal(size=5))
        whole = solve_whole([first, second])
        verdicts.add(whole.status)
        if whole.status == 0:
            assert primal_dual(first, second, method=method).objective == pytest.approx(whole.fun)
        else:
            with pytest.raises({2: InfeasibleError, 3: UnboundedError}[whole.status]):
                primal_dual(first, second, method=method)
    assert verdicts == {0, 2, 3}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", [1, -1])
def test_blocks_unbounded_or_infeasible_only_for_some_values(order, method):
    def solve(*blocks):
        return primal_dual(*blocks[::order], method=method)

    falling = Block([-1.0], lower=None, linking=[0])
    window = Block(
        [0.0, 0.0], A_eq=[[1, -1]], b_eq=[3], lower=[None, 0], upper=[None, 2], linking=[0]
    )
    assert solve(falling, window).linking == pytest.approx([5])
    solution = solve(falling, Block([3.0], lower=2, linking=[0]))
    assert (solution.objective, *solution.prices) == pytest.approx([4, order])
    assert solve(falling, Block([1.0], lower=None, linking=[0])).objective == pytest.approx(0)
    with pytest.raises(UnboundedError, match="as a whole"):
        solve(falling, Block([0.5], linking=[0]))
    with pytest.raises(InfeasibleError, match="as a whole"):
        solve(Block([1.0], A_ub=[[1]], b_ub=[2], linking=[0]), window)
    # A ray of its own makes a block unbounded only if the blocks can agree.
    with pytest.raises(InfeasibleError, match="as a whole"):
        solve(Block([0.0, -1.0], upper=[2, None], linking=[0]), window)
    with pytest.raises(UnboundedError, match="as a whole"):
        solve(Block([0.0, -1.0], upper=[4, None], linking=[0]), window)
    with pytest.raises(InfeasibleError, match=f"block {int(order == 1)} is infeasible on its own"):
        solve(falling, Block([1.0], A_ub=[[1]], b_ub=[-1], linking=[0]))


@pytest.mark.parametrize(("money", "amount"), [(1e-9, 1.0), (1e8, 1e-8), (1.0, 1e9)])
def test_units_do_not_matter(money, amount):
    blocks = linked_pair(3)
    scaled = [
        replace(
            b, c=b.c * money, b_ub=b.b_ub * amount, b_eq=b.b_eq * amount, upper=b.upper * amount
        )
        for b in blocks
    ]
    assert primal_dual(*scaled).objective / (money * amount) == pytest.approx(
        solve_whole(blocks).fun
    )


def test_huge_bounds_that_stand_for_infinity_are_harmless():
    blocks = linked_pair(4)
    capped = [replace(block, upper=np.minimum(block.upper, 1e9)) for block in blocks]
    assert primal_dual(*capped).objective == pytest.approx(solve_whole(blocks).fun)


def test_blocks_that_share_nothing():
    assert primal_dual(Block([1.0], lower=2), Block([-1.0], upper=5)).objective == -3


def test_a_start_from_the_solution_needs_one_cycle():
    blocks = linked_pair(0, ((30, 40), (30, 40)), linking=8)
    cold = pickle.loads(pickle.dumps(primal_dual(*blocks)))
    warm = primal_dual(*blocks, start=cold)
    assert cold.iterations > warm.iterations == 1
    assert warm.objective == pytest.approx(cold.objective)
    with pytest.raises(InputError, match="start must be"):
        primal_dual(*linked_pair(0), start=cold)


def test_a_solve_cut_short_says_so():
    blocks = linked_pair(0, ((30, 40), (30, 40)), linking=8)
    with pytest.raises(NotConvergedError, match="iteration limit") as caught:
        primal_dual(*blocks, max_iterations=2)
    assert caught.value.solution.gap > 1e-8
    assert primal_dual(*blocks, callback=lambda row: True, strict=False).status == Status.STOPPED
    unstarted = primal_dual(*blocks, time_limit=0, strict=False)
    assert unstarted.objective == np.inf and np.isnan(unstarted.linking).all()
    assert primal_dual(*blocks, start=unstarted).status == Status.OPTIMAL


def test_a_tolerance_below_rounding_ends():
    for seed in range(4):
        solution = primal_dual(*linked_pair(seed), tol=1e-300, strict=False)
        assert solution.status == (Status.STALLED if solution.gap else Status.OPTIMAL)
        assert solution.gap < 1e-12


def test_a_failure_of_the_linear_solver_is_not_taken_for_a_verdict(monkeypatch):
    failure = optimize.OptimizeResult(status=4, message="numerical trouble")
    monkeypatch.setattr(optimize, "linprog", lambda *_, **__: failure)
    with pytest.raises(WorkerError, match=r"block 1 failed: .*numerical trouble"):
        primal_dual(*linked_pair(0))


def test_a_bound_that_highs_takes_for_infinite():
    with pytest.raises(UnboundedError, match="as a whole"):
        primal_dual(Block([-1.0], upper=1e25, linking=[0]), Block([0.0], linking=[0]))
