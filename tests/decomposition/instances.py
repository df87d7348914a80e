"""Seeded problems for the tests and the benchmark, and direct solves to hold them against."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from netpl.decomposition import Block


class Quadratics(NamedTuple):
    """A vector of convex quadratic functions of x."""

    hessians: np.ndarray
    slopes: np.ndarray

    @classmethod
    def random(cls, rng, count, size):
        roots = rng.uniform(-1, 1, (count, size, size))
        return cls(roots @ roots.mT / size, rng.uniform(-1, 1, (count, size)))

    def __call__(self, x):
        return (0.5 * (self.hessians @ x) + self.slopes) @ x

    def jacobian(self, x):
        return self.hessians @ x + self.slopes


class KnownProblem(NamedTuple):
    """Problem (1.4) of Wakahara, Fukushima and Ibaraki, with its optimum."""

    objective: Quadratics
    blocks: list
    limits: Quadratics
    levels: np.ndarray
    x: np.ndarray
    optimum: float

    def f(self, x):
        return self.objective(x)[0]

    def gradient(self, x):
        return self.objective.jacobian(x)[0]

    def arguments(self):
        limits = optimize.NonlinearConstraint(
            self.limits, -np.inf, self.levels, self.limits.jacobian
        )
        start = np.zeros(self.x.size)
        return {"f": self.f, "x0": start, "blocks": self.blocks, "gradient": self.gradient,
                "constraints": limits}  # fmt: skip


def known_problem(seed, count, size=10, rows=10, columns=10):
    """Choose the solution and multipliers, then the data that make them optimal (Rosen–Suzuki).

    As the paper's error bounds assume, y is unique: a block has as many active rows as columns.
    """
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, size)
    limits = Quadratics.random(rng, size, size)
    active = np.arange(size) < size // 2
    levels = limits(x) + ~active * rng.uniform(0.5, 1, size)
    pull = limits.jacobian(x).T @ (active * rng.uniform(0.1, 1, size))
    blocks, optimum = [], 0.0
    for _ in range(count):
        g = Quadratics.random(rng, rows, size)
        matrix, y = rng.uniform(-1, 1, (rows, columns)), rng.uniform(-1, 1, columns)
        active = np.arange(rows) < columns
        multipliers = active * rng.uniform(0.1, 1, rows)
        rhs = g(x) + matrix @ y + ~active * rng.uniform(0, 1, rows)
        cost = -matrix.T @ multipliers
        blocks.append(Block(cost, A_ub=matrix, b_ub=rhs, lower=None, g=g, g_jacobian=g.jacobian))
        pull += g.jacobian(x).T @ multipliers
        optimum += cost @ y
    hessians = Quadratics.random(rng, 1, size).hessians
    objective = Quadratics(hessians, -pull - hessians @ x)
    return KnownProblem(objective, blocks, limits, levels, x, optimum + objective(x)[0])


def solve_directly(problem, **options):
    """SLSQP on all variables at once, with exact derivatives and all of g in one product."""
    size, blocks = problem.x.size, problem.blocks
    parts = [*(block.g for block in blocks), problem.limits]
    g = Quadratics(*map(np.concatenate, zip(*parts, strict=True)))
    cost = np.concatenate([block.c for block in blocks])
    rhs = np.concatenate([*(block.b_ub for block in blocks), problem.levels])
    matrix = sparse.block_diag([*(block.A_ub for block in blocks), np.empty((size, 0))]).toarray()
    return optimize.minimize(
        lambda v: problem.f(v[:size]) + cost @ v[size:],
        np.zeros(size + cost.size),
        jac=lambda v: np.append(problem.gradient(v[:size]), cost),
        constraints={
            "type": "ineq",
            "fun": lambda v: rhs - g(v[:size]) - matrix @ v[size:],
            "jac": lambda v: -np.hstack([g.jacobian(v[:size]), matrix]),
        },
        method="SLSQP",
        options={"maxiter": 1000, **options},
    )


def linked_pair(seed, shapes=((12, 18), (10, 15)), linking=4, density=0.3):
    """Two blocks built round a primal and dual feasible point, so that the whole has an optimum.

    Either may be infeasible for some linking values, and unbounded at some prices.
    """
    rng = np.random.default_rng(seed)
    shared, prices = rng.uniform(0, 2, linking), rng.normal(size=linking)
    blocks = []
    for sign, (rows, columns) in zip((-1, 1), shapes, strict=True):
        matrix = sparse.random_array(
            (rows, columns), density=density, rng=rng, data_sampler=rng.normal, format="csr"
        )
        links = rng.choice(columns, linking, replace=False)
        point = rng.uniform(0, 2, columns)
        point[links] = shared
        split = rows // 2
        rhs = matrix @ point + (np.arange(rows) < split) * rng.uniform(0, 1, rows)
        duals = np.append(rng.uniform(0, 1, split), rng.normal(size=rows - split))
        cost = rng.uniform(0, 1, columns) - matrix.T @ duals
        cost[links] += sign * prices
        upper = np.where(rng.random(columns) < 0.1, point + 1, np.inf)
        blocks.append(
            Block(cost, A_ub=matrix[:split], b_ub=rhs[:split], A_eq=matrix[split:],
                  b_eq=rhs[split:], upper=upper, linking=links)
        )  # fmt: skip
    return blocks


def solve_whole(blocks, cost=None):
    """One linear program of blocks that have both kinds of rows, their linking columns equal."""
    sizes = [len(block.c) for block in blocks]
    columns = sparse.eye_array(sum(sizes), format="csr")
    starts = np.cumsum([0, *sizes[:-1]])
    shared = [columns[at + np.asarray(b.linking)] for at, b in zip(starts, blocks, strict=True)]
    ties = [shared[0] - other for other in shared[1:]]
    bounds = [np.broadcast_arrays(block.lower, block.upper, block.c)[:2] for block in blocks]
    return optimize.linprog(
        np.concatenate([block.c for block in blocks]) if cost is None else cost,
        A_ub=sparse.block_diag([block.A_ub for block in blocks]),
        b_ub=np.concatenate([block.b_ub for block in blocks]),
        A_eq=sparse.vstack([sparse.block_diag([block.A_eq for block in blocks]), *ties]),
        b_eq=np.concatenate([*(b.b_eq for b in blocks), *(np.zeros(t.shape[0]) for t in ties)]),
        bounds=np.hstack(bounds).T,
        options={"presolve": False},
    )
