"""Decomposition against its papers: python -m bench.decomposition [case ...]

All instances are generated, with seeds. Those for the penalty method are built round a known
optimum as Wakahara, Fukushima and Ibaraki describe. Nurminski's two models are not available, so
random linear programs of the same sizes stand in for them.
"""

import functools
import statistics

import numpy as np

from bench import harness
from netpl.decomposition import penalty, primal_dual
from tests.decomposition.instances import known_problem, linked_pair, solve_directly, solve_whole

PAPER_WEIGHTS = {"epsilon": 1e-3, "penalty": 1e3}
# Rows and columns of the two blocks, linking variables, and density.
PAPER_MODELS = [(((174, 249), (171, 240)), 11, 0.053), (((246, 202), (157, 139)), 42, 0.021)]
SECONDS_CAP = 12


def exponent(x, y):
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def residuals(options):
    arguments, rows = known_problem(0, 10).arguments(), []
    for weight in (1e2, 1e3, 1e4, 1e5):
        for epsilon in (1e-2, 1e-3, 1e-4, 1e-5):
            solution = penalty(**arguments, epsilon=epsilon, penalty=weight)
            figures = solution.residuals._asdict()
            rows.append({"M": weight, "ε": epsilon, **figures, "iterations": solution.iterations})
    harness.print_table("The residuals of Table 1 (K = 10, generated)", rows)
    fits = [
        {"residual": name, "against": axis, "target exponent": target,
         "exponent": exponent([row[axis] for row in rows], [row[name] for row in rows])}
        for name, axis, target in (("stationarity", "ε", 1), ("infeasibility", "M", -1))
    ]  # fmt: skip
    harness.print_table("Their pattern, fitted over the table", fits)


def scaling(options):
    counts, rows = (10, 30, 100, 300, 1000), []
    for count in counts:
        runs = {
            seed: functools.partial(
                penalty, **known_problem(seed, count).arguments(), **PAPER_WEIGHTS
            )
            for seed in range(3)
        }
        seconds, solutions = zip(*harness.race(runs, rounds=3, budget=2).values(), strict=True)
        rows.append(
            {
                "K": count,
                "seconds": statistics.median(seconds),
                "ms per block": 1e3 * statistics.median(seconds) / count,
                "evaluations": statistics.median(s.evaluations for s in solutions),
            }
        )
    growth = exponent(counts, [row["seconds"] for row in rows])
    title = f"Time grows as K^{growth:.2f}, target K^1 (median of 3 generated problems)"
    harness.print_table(title, rows)


def direct(options):
    """The paper's comparison, and then both sides held to the same error in x."""
    rows = [
        {"K": count, "settings": name, **_against_direct(count, seeds, error), "target": target}
        for count, seeds, target in ((10, 15, "≥ 5"), (20, 3, ""))
        for name, error in (
            ("the paper's: ε = 1e-3, M = 1e3, default tolerances", None),
            ("each side's loosest tolerance for an error of 1e-3", 1e-3),
            ("each side's loosest tolerance for an error of 1e-6", 1e-6),
        )
    ]
    harness.print_table("Against SLSQP on the whole problem (medians of generated problems)", rows)


def _against_direct(count, seeds, most_error):
    rows = []
    for seed in range(seeds):
        problem = known_problem(seed, count)
        ours = functools.partial(penalty, **problem.arguments(), strict=False)
        theirs = functools.partial(solve_directly, problem)
        if most_error is None:
            ours = functools.partial(ours, **PAPER_WEIGHTS)
        else:
            ours = _loosest(ours, "tol", problem, most_error)
            theirs = _loosest(theirs, "ftol", problem, most_error)
        timings = harness.race({"penalty": ours, "direct": theirs}, budget=0.5)
        rows.append(
            {f"{name}, ms": 1e3 * seconds for name, (seconds, _) in timings.items()}
            | {
                f"{name}, error in x": _error(found, problem)
                for name, (_, found) in timings.items()
            }
            | {"speed-up": timings["direct"][0] / timings["penalty"][0]}
        )
    return {name: statistics.median(row[name] for row in rows) for name in rows[0]}


def _loosest(solve, keyword, problem, most_error):
    """The solve at the largest power of ten that is accurate enough, or else at the smallest."""
    for digits in range(2, 14):
        tried = functools.partial(solve, **{keyword: 10.0**-digits})
        if _error(tried(), problem) <= most_error:
            break
    return tried


def _error(found, problem):
    return float(abs(found.x[: problem.x.size] - problem.x).max())


def cycles(options):
    rows = []
    for shapes, linking, density in PAPER_MODELS:
        for seed in range(2):
            blocks = linked_pair(seed, shapes, linking, density)
            optimum = solve_whole(blocks).fun
            for role, pair in (("larger", blocks), ("smaller", blocks[::-1])):
                counts = {m: _cycles(pair, m, optimum) for m in ("primal-dual", "primal", "dual")}
                rows.append({"linking": linking, "seed": seed, "first block": role, **counts})
    harness.print_table("Cycles to a gap of 1e-4 (generated, at the paper's sizes)", rows)


def _cycles(blocks, method, optimum):
    solution = primal_dual(*blocks, method=method, tol=1e-4, time_limit=SECONDS_CAP, strict=False)
    slack = 1e-7 * abs(optimum)
    assert solution.lower_bound - slack <= optimum <= solution.objective + slack
    return solution.iterations if solution.status.converged else f"> {solution.iterations}"


if __name__ == "__main__":
    harness.main({case.__name__: case for case in (residuals, scaling, direct, cycles)})
