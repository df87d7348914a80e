import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from netpl import WorkerError
from netpl.decomposition import penalty, primal_dual
from tests.decomposition.cluster import local_client
from tests.decomposition.instances import known_problem, linked_pair


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        with local_client() as client:
            yield client.get_executor()
    else:
        with (ThreadPoolExecutor if request.param == "threads" else ProcessPoolExecutor)(2) as pool:
            yield pool


def broken(x):
    raise ZeroDivisionError("no luck")


def test_penalty_gives_the_same_result_as_in_series(executor):
    arguments = known_problem(0, 5, size=4).arguments() | {"constraints": ()}
    arguments["blocks"].insert(2, linked_pair(0, ((40, 60), (30, 50)))[0])
    expected = penalty(**arguments, tol=1e-4)
    solution = penalty(**arguments, tol=1e-4, executor=executor)
    assert (solution.objective, solution.evaluations) == (expected.objective, expected.evaluations)
    np.testing.assert_equal(solution.block_values, expected.block_values)


def test_primal_dual_gives_the_same_result_as_in_series(executor):
    expected, solution = (primal_dual(*linked_pair(1), executor=e) for e in (None, executor))
    assert (solution.objective, solution.iterations) == (expected.objective, expected.iterations)
    np.testing.assert_equal(solution.block_values, expected.block_values)
    np.testing.assert_equal(solution.prices, expected.prices)


def test_a_workers_exception_comes_back_with_its_blocks_index(executor):
    arguments = known_problem(0, 6).arguments()
    arguments["blocks"][4] = replace(arguments["blocks"][4], g=broken)
    with pytest.raises(WorkerError, match=r"^block 4 failed: ZeroDivisionError: no luck") as caught:
        penalty(**arguments, executor=executor)
    assert caught.value.index == 4
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize("method", ["penalty", "primal_dual"])
def test_no_call_carries_a_blocks_matrix(method):
    class Weighing(ProcessPoolExecutor):
        def submit(self, *call):
            sizes.append(len(pickle.dumps(call)))
            return super().submit(*call)

    sizes, blocks = [], linked_pair(0, ((60, 100), (60, 100)), density=1.0)
    limits = {"max_iterations": 3, "strict": False}
    with Weighing(2) as pool:
        if method == "penalty":
            penalty(np.sum, np.ones(4), blocks, executor=pool, **limits)
        else:
            primal_dual(*blocks, executor=pool, **limits)
    assert len(sizes) > 4
    assert max(sizes) < blocks[0].A_ub.data.nbytes / 4
