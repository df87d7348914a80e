"""netpl works beside other solvers' libraries, from several threads, and after a fork."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from netpl import examples

# OR-Tools, SciPy and highspy each bring their own copy of HiGHS.
OURS = """
import netpl
assert netpl.FlowProblem([0], [1], [-1, 1], 2).solve().objective == 2
assert netpl.programs.minimize(2, A_eq=[[1]], b_eq=[1], method="two-segment").objective == 2
"""
THEIRS = """
import highspy, cvxpy, wntr
x = cvxpy.Variable()
assert cvxpy.Problem(cvxpy.Minimize(x), [x >= 1]).solve(solver="HIGHS") == 1
"""
JOBS = [(kind, method) for kind in ("flow", "road", "water") for method in ("auto", "two-segment")]


@pytest.mark.parametrize(
    "parts", [(OURS, THEIRS, OURS), (THEIRS, OURS, THEIRS)], ids=["first", "last"]
)
def test_either_order_of_imports(parts):
    result = subprocess.run([sys.executable, "-c", "".join(parts)], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def objective(job):
    kind, method = job
    make = {"flow": examples.grid_flow, "road": examples.city, "water": examples.water_town}[kind]
    return make(36).solve(method=method, tol=1e-4).objective


@pytest.fixture(scope="module")
def in_series():
    return [objective(job) for job in JOBS]


def test_solves_in_several_threads_give_the_same_bits(in_series):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(objective, JOBS * 3)) == in_series * 3


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_solves_in_workers_forked_after_a_solve(in_series):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert list(pool.map(objective, JOBS, timeout=120)) == in_series
