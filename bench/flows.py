"""Convex flows beside IPOPT, Clarabel, OR-Tools and networkx: python -m bench.flows [case ...]"""

import numpy as np

import netpl
from bench import flow_peers as peers
from bench.harness import data_folder, in_fresh_process, main, print_table, race
from netpl import examples

DALLAS_OPTIMA = {"DALLASS": -32393.225738, "DALLASL": -202604.132575}


def read_dallas(name):
    return netpl.read_flow(data_folder() / "dallas" / f"{name}.SIF")


def imbalance(problem, solution):
    balance, demand = peers.incidence(problem)
    return np.abs(balance @ solution.arc_flow - demand).max()


def dallas(_):
    rows = []
    for name, optimum in DALLAS_OPTIMA.items():
        problem = read_dallas(name)
        for method in ("newton", "two-segment"):
            problem.solve(method=method, tol=1e-9)
            solution = problem.solve(method=method, tol=1e-9)
            rows.append(
                {
                    "network": name,
                    "method": method,
                    "objective": f"{solution.objective:.6f}",
                    "known optimum": f"{optimum:.6f}",
                    "gap (≤ 1e-9)": solution.gap,
                    "imbalance (≤ 1e-9)": imbalance(problem, solution),
                    "iterations to 3e-5": (solution.history.gap <= 3e-5).idxmax(),
                    "to 1e-9": solution.iterations,
                    "seconds": solution.seconds,
                }
            )
    print_table("Dallas. DALLASL by two segments should take at most 19 and 45 solves", rows)


def versus(case, problem, peer_name, peer, tol, targets, rounds=7):
    """Time each method beside the peer, after checking that they reach the same objective."""
    contenders = {
        method: lambda method=method: problem.solve(method=method, tol=tol).objective
        for method in targets
    }
    for warm_up in contenders.values():
        warm_up()
    results = race({peer_name: peer, **contenders}, rounds)
    peer_seconds, peer_objective = results[peer_name]
    return [
        {
            "case": case,
            "method": method,
            "seconds": results[method][0],
            "peer": peer_name,
            "peer's seconds": peer_seconds,
            "speed-up": peer_seconds / results[method][0],
            "target": target,
            "objectives differ by": abs(results[method][1] / peer_objective - 1),
        }
        for method, target in targets.items()
    ]


def ipopt(_):
    problem = read_dallas("DALLASL")
    peer = peers.ipopt_dallas(problem, 1e-8)
    targets = {"auto": 5, "two-segment": "none"}
    print_table("IPOPT", versus("DALLASL", problem, "IPOPT", peer, 1e-9, targets, rounds=20))


def clarabel(_):
    rows = []
    for case, problem, targets in (
        ("grid, 10,000 nodes", examples.grid_flow(10_000), {"auto": 5}),
        ("random, 2,000 nodes", examples.random_flow(2000, 16_000), {"auto": 20, "two-segment": 2}),
    ):
        peer = peers.clarabel_quadratic(problem, 1e-8)
        rows += versus(case, problem, "Clarabel", peer, 1e-8, targets)
    print_table("Quadratic costs, a fifth of the arcs linear, gap 1e-8", rows)


def solve_grid(nodes):
    examples.grid_flow(2500).solve()
    problem = examples.grid_flow(nodes)
    solution = problem.solve(tol=1e-8)
    return {"arcs": f"{len(problem.tail):,}", **solution.summary()}


def large(_):
    rows = []
    for nodes in (159**2, 501**2):
        figures, megabytes = in_fresh_process("bench.flows", "solve_grid", nodes)
        row = {name: figures[name] for name in ("arcs", "method", "gap", "iterations", "seconds")}
        rows.append({**row, "peak MB (≤ 1,500)": megabytes})
    print_table("Large grids, each in a fresh process", rows)


def linear_case(case, generated):
    weight = generated._cost.arcs.linear
    data = generated.tail, generated.head, generated.demand, weight, generated.upper
    tail, head, demand, weight, capacity = (
        column.astype(np.int32 if place < 2 else np.int64) for place, column in enumerate(data)
    )
    arrays = tail, head, demand, weight, capacity

    def solve():
        return netpl.FlowProblem(tail, head, demand, weight, upper=capacity).solve().objective

    solve()
    contenders = {"netpl": solve, "OR-Tools": peers.bare_ortools(*arrays)}
    results = race({**contenders, "networkx": peers.network_simplex(*arrays)}, rounds=9, budget=4)
    assert len({objective for _, objective in results.values()}) == 1
    return {
        "case": case,
        **{f"{name} seconds": seconds for name, (seconds, _) in results.items()},
        "netpl / OR-Tools (≤ 1.3)": results["netpl"][0] / results["OR-Tools"][0],
    }


def linear(_):
    rows = [
        linear_case("grid, 10,000 nodes", examples.grid_flow(10_000, linear_share=1)),
        linear_case("random, 2,000 nodes", examples.random_flow(2000, 16_000, linear_share=1)),
    ]
    print_table("Linear costs on integer data, from arrays to a proven answer", rows)


if __name__ == "__main__":
    main({case.__name__: case for case in (dallas, ipopt, clarabel, large, linear)})
