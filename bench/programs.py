"""Programs: the published problems, PLTR beside a linear model, and side constraints at scale."""

import numpy as np

from bench import harness

SECANT_METHODS = {
    "Algorithm 1": "proportional-search",
    "Algorithm 2": "fixed-step-search",
    "Algorithm 3": "error-bound-search",
    "two-segment": "two-segment",
}
TRUST_REGIONS = {
    "linear model": {"method": "linear-trust-region"},
    "PLTR": {"method": "trust-region"},
    "PLTR, 2 a side": {"method": "trust-region", "segments": 2},
    "PLTR, 4 a side": {"method": "trust-region", "segments": 4},
    "PLTR, tested": {"method": "tested-trust-region"},
}
MOST_ITERATIONS = 400
# A grid of this many nodes has 9,998 arcs.
NODES = 2550


def entropy(_):
    from tests.programs.problems import ENTROPY

    rows, grid_rows = [], []
    for case, problem in ENTROPY.items():
        for name, method in SECANT_METHODS.items():
            solution = problem.minimize(method=method)
            rows.append(
                {
                    "case": case,
                    "method": name,
                    "moves": int(solution.history.moves.iloc[-1]),
                    "LPs": solution.iterations,
                    "paper's iterations": problem.iterations,
                    "paper's contractions": problem.contractions,
                    "objective − optimum": solution.objective - problem.optimum,
                    "optimum − bound": problem.optimum - solution.lower_bound,
                    "objective − bound": solution.objective - solution.lower_bound,
                    "target": "≤ 5e-9",
                }
            )
        fixed = problem.on_grid(0.1)
        grid_rows.append(
            {
                "case": case,
                "model too high by": f"{fixed.grid_objective / problem.optimum - 1:.1%}",
                "true value too high by": f"{fixed.objective / problem.optimum - 1:.1%}",
                "variables wrongly at zero": int((fixed.x < 1e-12).sum()),
            }
        )
    harness.print_table(
        "Entropy problems from values alone (optima known to 5e-11). "
        "The paper has one count a case, and does not say of which algorithm",
        rows,
    )
    harness.print_table("The same on a fixed grid of 0.1", grid_rows)


def trust_region(_):
    rows = []
    for name, solvers in _trust_region_problems().items():
        row = {"problem": name}
        for label, options in TRUST_REGIONS.items():
            counts = [_iterations(solve, options) for solve in solvers]
            row[label] = ", ".join(counts)
        rows.append(row)
    title = 'Trust-region iterations to a gap of 1e-6, by seed (the claim: "many fewer" for PLTR)'
    harness.print_table(title, rows)


def _iterations(solve, options):
    solution = solve(tol=1e-6, max_iterations=MOST_ITERATIONS, strict=False, **options)
    return str(solution.iterations) if solution.status.converged else f"> {solution.iterations}"


def _trust_region_problems():
    from tests.programs.problems import ENTROPY, RandomProgram

    def seeded(count, kind=None):
        problems = [RandomProgram(seed, count, bounded=True) for seed in range(3)]
        return [(getattr(problem, kind)() if kind else problem).minimize for problem in problems]

    return {
        "entropy, cases 1-3": [problem.minimize for problem in ENTROPY.values()],
        "separable quadratic, 60 variables": seeded(60),
        "two commodities sharing links, 96 variables": [_shared_links(seed) for seed in range(3)],
        "dense least squares, 30 variables": seeded(30, "with_objective"),
        "max of three quadratics, 12 variables": seeded(12, "with_max"),
    }


def _shared_links(seed):
    """Two commodities on a grid, coupled by the travel time of each link: Meyer's own setting."""
    from functools import partial

    from scipy import sparse

    from netpl import costs, examples, programs

    first, second = (examples.grid_flow(16, seed=2 * seed + k) for k in range(2))
    arcs = sparse.eye_array(len(first.arcs))
    travel_time = costs.BPR(1.0, (first.upper + second.upper) / 4, 0.15, 4)
    return partial(
        programs.minimize,
        coupling=costs.Coupled(sparse.hstack([arcs, arcs]), travel_time),
        A_eq=sparse.block_diag([_incidence(first.tail, first.head)] * 2),
        b_eq=np.concatenate([first.demand, second.demand]),
        upper=np.concatenate([first.upper, second.upper]),
    )


def _incidence(tail, head):
    from scipy import sparse

    arcs = np.tile(np.arange(len(tail)), 2)
    return sparse.csc_array((np.repeat([1.0, -1.0], len(tail)), (np.r_[head, tail], arcs)))


def side_constraints(_):
    data = _budgeted_network()
    contenders = {
        "Clarabel": (by_clarabel, data),
        "netpl": (by_netpl, data, "auto"),
        "netpl, two-segment": (by_netpl, data, "two-segment"),
    }
    by_netpl(data, "auto")  # Compiles.
    timings = harness.race({name: lambda c=c: c[0](*c[1:]) for name, c in contenders.items()}, 5, 3)
    rows = []
    for name, (function, *arguments) in contenders.items():
        seconds, (objective, iterations, binding) = timings[name]
        loaded, peak = harness.in_fresh_process(
            "bench.programs", "memory_before", function.__name__, *arguments
        )
        rows.append(
            {
                "solver": name,
                "seconds": seconds,
                "time / Clarabel's": seconds / timings["Clarabel"][0],
                "iterations": iterations,
                "objective": f"{objective:.10g}",
                "binding rows": binding,
                "peak MB": peak,
                "of which above a small solve's": peak - loaded,
            }
        )
    harness.print_table(f"{len(data['tail']):,} arcs and five side constraints, tol 1e-8", rows)


def _budgeted_network(nodes=NODES):
    """Five budgets, each over a random half of the arcs and 5% below what they would spend."""
    from netpl import examples

    problem, random = examples.grid_flow(nodes), np.random.default_rng(0)
    count, arcs = len(problem.arcs), problem._cost.arcs
    prices = random.random((5, count)) * (random.random((5, count)) < 0.5)
    return {
        **{name: np.array(getattr(problem, name)) for name in ("tail", "head", "demand", "upper")},
        "a": arcs.curvature(np.zeros(count)) / 2,
        "b": arcs.slope(np.zeros(count)),
        "prices": prices,
        "budgets": 0.95 * prices @ problem.solve().arc_flow,
    }


def memory_before(function, data, *arguments):
    """Load the solver's code on a problem of two arcs, note the peak memory, then solve `data`."""
    small = {"tail": [0, 0], "head": [1, 1], "demand": [-2.0, 2.0], "upper": [9.0, 9.0]}
    small |= {"a": [1.0, 1.0], "b": [0.0, 0.0], "prices": [[1.0, 0.0]], "budgets": [0.5]}
    globals()[function]({name: np.array(value) for name, value in small.items()}, *arguments)
    loaded = harness.peak_megabytes()
    globals()[function](data, *arguments)
    return loaded


def by_netpl(data, method):
    import netpl

    solution = netpl.FlowProblem(
        data["tail"],
        data["head"],
        data["demand"],
        netpl.costs.Quadratic(data["a"], data["b"]),
        upper=data["upper"],
        constraints=netpl.programs.Constraint(data["prices"], upper=data["budgets"]),
    ).solve(method=method)
    return solution.objective, solution.iterations, int(np.sum(solution.multiplier[0] < -1e-6))


def by_clarabel(data):
    """Called directly, with no modelling layer, at its default tolerances of 1e-8."""
    import clarabel
    from scipy import sparse

    count, budgets = len(data["tail"]), data["budgets"]
    unit, conservation = sparse.eye_array(count), _incidence(data["tail"], data["head"])[1:]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.diags_array(2 * data["a"], format="csc"),
        data["b"],
        sparse.vstack([conservation, unit, -unit, data["prices"]], format="csc"),
        np.concatenate([data["demand"][1:], data["upper"], np.zeros(count), budgets]),
        [
            clarabel.ZeroConeT(conservation.shape[0]),
            clarabel.NonnegativeConeT(2 * count + len(budgets)),
        ],
        settings,
    ).solve()
    assert solution.status == clarabel.SolverStatus.Solved, solution.status
    binding = np.array(solution.z[-len(budgets) :]) > 1e-6
    return solution.obj_val, solution.iterations, int(binding.sum())


if __name__ == "__main__":
    harness.main(
        {"entropy": entropy, "trust-region": trust_region, "side-constraints": side_constraints}
    )
