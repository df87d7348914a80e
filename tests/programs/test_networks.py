"""Side constraints and kinked terms on flow problems."""

import pickle

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netpl
from netpl import Status, costs
from netpl.programs import Constraint, Max, Worst
from tests.programs.problems import clarabel


def two_roads(kind=nx.DiGraph):
    """10 units from s to t: directly at x² with a toll of 1, or by m at 2x² with none."""
    graph = kind()
    graph.add_nodes_from([("s", {"demand": -10}), ("m", {}), ("t", {"demand": 10})])
    graph.add_edge("s", "t", cost=costs.Quadratic(1), toll=1, load=1)
    graph.add_edge("s", "m", cost=costs.Quadratic(1), load=1)
    graph.add_edge("m", "t", cost=costs.Quadratic(1))
    return graph


class RandomNetwork:
    def __init__(self, seed, nodes=30, arcs=150):
        random = np.random.default_rng(seed)
        self.tail, self.head = random.integers(nodes, size=(2, arcs))
        self.incidence = np.eye(nodes)[:, self.head] - np.eye(nodes)[:, self.tail]
        self.upper = random.uniform(5, 20, arcs)
        inside = random.uniform(0, self.upper)
        self.demand = self.incidence @ inside
        self.a = random.uniform(0.1, 1, arcs) * (random.random(arcs) < 0.8)
        self.b = random.uniform(0, 5, arcs)
        self.rows = random.random((3, arcs)) * (random.random((3, arcs)) < 0.3)
        self.limits = self.rows @ inside

    def problem(self, **side):
        cost = costs.Quadratic(self.a, self.b)
        return netpl.FlowProblem(self.tail, self.head, self.demand, cost, 0, self.upper, **side)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", ["newton", "two-segment"])
def test_side_rows_and_a_worst_link_against_clarabel(method, seed):
    net = RandomNetwork(seed)
    constraints = {
        "least": Constraint(net.rows[:2], lower=0.8 * net.limits[:2]),
        "exact": Constraint(net.rows[2], equal=0.9 * net.limits[2]),
    }
    worst = Worst(1 / net.upper, weight=3000)
    solution = net.problem(constraints=constraints, terms=worst).solve(method=method)
    x = cp.Variable(len(net.a), nonneg=True)
    rows = [net.rows[:2] @ x >= 0.8 * net.limits[:2], net.rows[2] @ x == 0.9 * net.limits[2]]
    optimum = clarabel(
        net.a @ x**2 + net.b @ x + 3000 * cp.max(x / net.upper),
        [*rows, net.incidence @ x == net.demand, x <= net.upper],
    )
    assert isinstance(solution, netpl.FlowSolution) and solution.status is Status.OPTIMAL
    assert solution.lower_bound - 1e-6 <= optimum == pytest.approx(solution.objective, rel=2e-8)
    assert net.incidence @ solution.arc_flow == pytest.approx(net.demand, abs=1e-9)
    assert solution.multiplier["least"] == pytest.approx(rows[0].dual_value, abs=0.02)
    assert solution.multiplier["exact"] == pytest.approx(-rows[1].dual_value, abs=0.02)


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph, nx.MultiGraph])
@pytest.mark.parametrize("method", ["auto", "two-segment"])
def test_a_budget_on_any_graph(kind, method):
    budget = {"budget": Constraint("toll", upper=4)}
    solution = netpl.min_cost_flow(two_roads(kind), constraints=budget, method=method, tol=1e-11)
    assert solution.objective == pytest.approx(16 + 72)
    assert solution.multiplier == pytest.approx({"budget": 8 - 24}, abs=1e-3)
    assert solution.potential["t"] - solution.potential["s"] == pytest.approx(24, abs=1e-3)
    assert sorted(solution.arc_flow)[-3:] == pytest.approx([4, 6, 6])
    assert np.count_nonzero(solution.arc_flow) == 3


def test_an_undirected_edge_counts_its_flow_either_way():
    limit = Constraint({("t", "s"): 1}, upper=4)
    assert netpl.min_cost_flow(two_roads(nx.Graph), constraints=limit).flow["s"]["t"] == (
        pytest.approx(4)
    )
    with pytest.raises(netpl.InputError, match=r"undirected edge \('s', 't'\).*not convex"):
        netpl.min_cost_flow(two_roads(nx.Graph), constraints=Constraint("toll", lower=8))


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
def test_a_worst_link_by_attribute(kind):
    solution = netpl.min_cost_flow(two_roads(kind), terms=Worst("load", weight=4), tol=1e-10)
    assert solution.flow["s"]["t"] == pytest.approx(6, abs=1e-3)
    assert solution.objective == pytest.approx(36 + 32 + 24)


def test_a_charge_above_a_soft_budget():
    problem = netpl.FlowProblem.from_networkx(two_roads())
    spent = costs.Coupled([[arc == ("s", "t") for arc in problem.arcs]], 1)
    solution = problem.changed(terms=Max(spent, 0, offset=[-4, 0], weight=10)).solve()
    assert solution.objective == pytest.approx(25 + 50 + 10)


def test_changed_keeps_replaces_and_removes_the_side():
    problem = netpl.FlowProblem.from_networkx(
        two_roads(), constraints=[Constraint("toll", upper=4)]
    )
    problem = pickle.loads(pickle.dumps(problem))
    assert problem.changed(demand={"s": -12, "t": 12}).solve().objective == pytest.approx(16 + 128)
    looser = problem.changed(constraints=[Constraint("toll", upper=5)])
    assert looser.solve(start=problem.solve()).objective == pytest.approx(75)
    free = problem.changed(constraints=[]).solve()
    assert (free.objective, free.multiplier) == (pytest.approx(200 / 3), {})
    assert problem.solve().objective == pytest.approx(88)


def test_a_series_counts_by_its_labels():
    second = Constraint(pd.Series({"b": 1, "a": 0}), upper=pd.Series([0.5]))
    problem = netpl.FlowProblem(
        [0, 0], [1, 1], [-2, 2], costs.Quadratic(1), arcs=["a", "b"], constraints=second
    )
    assert problem.solve().arc_flow == pytest.approx([1.5, 0.5])


def test_a_constraint_copies_its_data():
    coefficients = np.array([1.0, 0.0, 0.0])
    constraints = [Constraint(coefficients, upper=4)]
    problem = netpl.FlowProblem.from_networkx(two_roads(), constraints=constraints)
    coefficients[0] = 0
    constraints.clear()
    assert problem.solve().objective == pytest.approx(88)


def test_an_optimal_start_needs_no_iteration():
    problem = netpl.FlowProblem.from_networkx(two_roads(), constraints=Constraint("toll", upper=4))
    assert problem.solve(start=problem.solve()).iterations == 0


def test_blame_falls_on_the_side_row_or_on_the_cut():
    constraints = {"fine": Constraint("toll", upper=50), "tight": Constraint("load", upper=7)}
    problem = netpl.FlowProblem.from_networkx(two_roads(), constraints=constraints)
    with pytest.raises(netpl.InfeasibleError, match=r"^constraint 'tight' cannot") as caught:
        problem.solve()
    assert caught.value.shortfall == pytest.approx(3)
    with pytest.raises(netpl.InfeasibleError, match="the demand at") as caught:
        problem.changed(upper=2).solve()
    assert caught.value.shortfall == 6


def test_a_side_row_can_bound_a_cycle_that_would_run_away():
    cycle = netpl.FlowProblem([0, 1], [1, 0], [0, 0], [-2, 1])
    assert cycle.changed(constraints=Constraint([1, 0], upper=3)).solve().objective == -3
    with pytest.raises(netpl.UnboundedError, match="arc 0"):
        cycle.changed(constraints=Constraint([1, 0], lower=3)).solve()


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([Constraint("tol", upper=1)], "constraint 0: no edge has the attribute 'tol'"),
        ({"b": Constraint({("t", "s"): 1}, upper=1)}, r"constraint 'b': there is no edge \('t'"),
        ([Constraint({("s", "t"): "x"}, upper=1)], r"edge \('s', 't'\): .* must be a number"),
        ([Constraint([1, 2], upper=1)], "constraint 0 has 2 columns for 3 variables"),
        ([Constraint("toll", upper=[1, 2])], "upper limit of constraint 0 must be one number"),
        ([Constraint("toll", lower=2, upper=1)], "nothing lies between 2 and 1"),
        ([("toll", 4)], "constraint 0 must be a programs.Constraint"),
        ("toll", "constraints must be a list or a dict"),
    ],
)
def test_bad_constraints_are_refused_at_once(constraints, message):
    with pytest.raises(netpl.InputError, match=message):
        netpl.FlowProblem.from_networkx(two_roads(), constraints=constraints)


@pytest.mark.parametrize("limits", [{}, {"equal": 1, "upper": 2}])
def test_a_constraint_needs_one_kind_of_limit(limits):
    with pytest.raises(netpl.InputError, match="give lower, upper or both, or else equal"):
        Constraint([1], **limits)


@pytest.mark.parametrize("method", ["newton", "two-segment"])
def test_a_side_row_on_the_dallas_network_is_worth_its_multiplier(data, method):
    problem = netpl.read_flow(data / "dallas" / "DALLASS.SIF")
    flow = problem.solve().arc_flow
    limit = 0.9 * np.abs(flow).sum()
    looser, middle, tighter = (
        problem.changed(constraints=Constraint(np.sign(flow), upper=limit + shift)).solve(
            method=method, tol=1e-10
        )
        for shift in (1, 0, -1)
    )
    slope = (looser.objective - tighter.objective) / 2
    assert slope < 0 and middle.multiplier[0] == pytest.approx(slope, rel=1e-2)


def test_whole_flows_are_refused():
    with pytest.raises(netpl.InputError, match="integer=True needs a pure network"):
        netpl.min_cost_flow(two_roads(), terms=Worst("load"), integer=True)
