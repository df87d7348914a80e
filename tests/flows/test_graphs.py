import copy
import dataclasses
import pickle

import networkx as nx
import numpy as np
import pytest

import netpl
from netpl import costs

each_method = pytest.mark.parametrize("method", ["auto", "newton", "two-segment"])


def two_routes(kind=nx.DiGraph):
    graph = kind()
    graph.add_node("s", demand=-10.5, pos=(0, 0))
    graph.add_node("t", demand=10.5, pos=(2, 0))
    graph.add_node("m", pos=(1, 1))
    graph.add_edge("s", "t", capacity=8, cost=costs.Quadratic(1.0, 2.0), name="direct")
    graph.add_edge("s", "m", weight=0.9)
    graph.add_edge("m", "t", weight=5.1)
    return graph


@each_method
def test_flows_and_potentials_by_hand(method):
    solution = netpl.min_cost_flow(two_routes(), method=method, tol=1e-14)
    assert solution.flow["s"] == pytest.approx({"t": 2, "m": 8.5}) and solution.flow["t"] == {}
    assert solution.potential["t"] - solution.potential["s"] == pytest.approx(6)
    assert solution.objective == pytest.approx(59)
    assert solution.arcs.loc[[("s", "t")], "cost"].item() == pytest.approx(8)
    assert solution.nodes.loc["m", ["x", "y"]].tolist() == [1, 1]


def test_attributes_may_have_other_names_and_nodes_any_labels():
    a, b = (1, "x"), frozenset({2})
    graph = nx.DiGraph([(a, b, {"price": 2, "curve": costs.Power(1, 2), "least": 4, "most": 9})])
    graph.add_edge(b, a, price=1, weight=100)
    nx.set_node_attributes(graph, {a: -3, b: 3}, "need")
    names = {"demand": "need", "weight": "price", "cost": "curve", "lower": "least"}
    solution = netpl.min_cost_flow(graph, capacity="most", **names)
    assert solution.flow == {a: {b: 4}, b: {a: 1}} and solution.objective == 25
    assert solution.arcs.from_node.tolist() == [a, b]


@each_method
def test_parallel_edges_loops_and_components(method):
    graph = nx.MultiDiGraph()
    graph.add_edge(0, 1, "old", cost=costs.Quadratic(2))
    graph.add_edge(0, 1, "new", cost=costs.Quadratic(1))
    graph.add_edge(1, 1, cost=costs.Quadratic(1, -3))
    graph.add_edge(2, 3, weight=-1)
    graph.add_node(4)
    nx.set_node_attributes(graph, {0: -3, 1: 3, 2: -0.5, 3: 0.5}, "demand")
    flow = netpl.min_cost_flow(graph, method=method, tol=1e-14).flow
    assert flow[0][1] == pytest.approx({"old": 1, "new": 2})
    assert (flow[1][1][0], flow[2][3][0]) == pytest.approx((1.5, 0.5))


@each_method
def test_undirected_edges_carry_flow_either_way(method):
    graph = nx.Graph()
    graph.add_edge("t", "s", cost=costs.Quadratic(1, 2), capacity=8)
    graph.add_edge("m", "s", weight=1)
    graph.add_edge("m", "t", weight=5)
    nx.set_node_attributes(graph, {"s": -10.5, "t": 10.5}, "demand")
    solution = netpl.min_cost_flow(graph, method=method, tol=1e-14)
    assert solution.flow["s"]["t"] == pytest.approx(2) and solution.flow["t"]["s"] == 0
    assert solution.objective == pytest.approx(59)
    assert solution.to_networkx().edges["m", "s"]["towards"] == "m"
    closed = netpl.FlowProblem.from_networkx(graph).changed(closed=[("t", "s")])
    assert closed.solve(method=method).objective == pytest.approx(63)


def test_an_undirected_edge_pays_its_standing_cost_once():
    graph = nx.Graph([(0, 1, {"cost": costs.PiecewiseLinear([0, 1, 5], [10, 11, 19])})])
    nx.set_node_attributes(graph, {0: 2, 1: -2}, "demand")
    assert netpl.min_cost_flow(graph).objective == 13


def test_to_networkx_copies_and_leaves_the_graph_alone():
    graph = two_routes()
    before = copy.copy(graph.edges["s", "t"])
    result = netpl.min_cost_flow(graph).to_networkx()
    assert graph.edges["s", "t"] == before
    expected = {"capacity": 8, "name": "direct", "flow": pytest.approx(2, abs=1e-3)}
    assert type(result) is nx.DiGraph and result.edges["s", "t"] == expected
    from_arrays = netpl.FlowProblem([0, 0], [1, 1], [-1, 1], [2, 1], arcs=["a", "b"]).solve()
    assert from_arrays.to_networkx().edges[0, 1, "b"] == {"flow": 1}
    assert from_arrays.flow == {0: {1: 1}, 1: {}}


def test_solutions_are_frozen_and_pickle_even_with_a_lambda():
    graph = two_routes()
    graph.edges["s", "t"]["cost"] = costs.Custom(lambda x: x**2 + 2 * x)
    solution = pickle.loads(pickle.dumps(netpl.min_cost_flow(graph)))
    assert solution.objective == pytest.approx(59) and "optimal" in repr(solution)
    assert len(solution.history) == solution.iterations
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.gap = 0
    with pytest.raises(ValueError, match="read-only"):
        solution.arc_flow[0] = 0


def test_a_changed_copy_leaves_the_problem_alone():
    problem = pickle.loads(pickle.dumps(netpl.FlowProblem.from_networkx(two_routes())))
    changed = problem.changed(demand={"s": -2, "t": 2}, upper={("s", "t"): 1})
    assert changed.solve().objective == pytest.approx(9)
    assert problem.changed(demand_factor=2).solve().objective == pytest.approx(122)
    assert problem.changed(cost=[1, 1, 1]).solve().objective == 13
    assert problem.solve().objective == pytest.approx(59)
    with pytest.raises(netpl.InputError, match=r"no edge \('t', 's'\)"):
        problem.changed(closed=[("t", "s")])


@each_method
def test_a_start_from_another_graph_is_matched_by_label(method):
    graph = two_routes()
    earlier = netpl.min_cost_flow(graph)
    graph.add_edges_from([("s", "new"), ("new", "t")], weight=2)
    assert netpl.min_cost_flow(graph, method=method, start=earlier).objective == pytest.approx(41)


@each_method
def test_nothing_to_do(method):
    assert netpl.min_cost_flow(nx.DiGraph(), method=method).flow == {}
    idle = netpl.FlowProblem([0, 1], [1, 0], [0, 0, 0], costs.Quadratic(1)).solve(method=method)
    assert (idle.objective, idle.gap, idle.arc_flow.tolist()) == (0, 0, [0, 0])
    assert netpl.FlowProblem([], [], [0.0], costs.Entropy()).solve(method=method).objective == 0


@each_method
def test_decimal_demands_and_weights(method):
    problem = netpl.FlowProblem([0, 0], [1, 2], [-0.3, 0.1, 0.2], 0.9, upper=[0.1, 0.2])
    solution = problem.solve(method=method)
    assert solution.arc_flow == pytest.approx([0.1, 0.2], rel=1e-15)
    assert solution.objective == pytest.approx(0.27, rel=1e-15)


def test_int32_costs_near_their_limit():
    weight = np.array([2**30, 2**30 + 1, 2**31 - 1, 2**30 - 5], np.int32)
    demand = np.array([-(10**6), 0, 10**6], np.int32)
    solution = netpl.FlowProblem([0, 1, 0, 0], [1, 2, 2, 1], demand, weight).solve()
    assert solution.arc_flow.tolist() == [0, 10**6, 0, 10**6]
    assert solution.objective == (2**31 - 4) * 10**6


@pytest.mark.parametrize("huge", [1e12, 1e18, 1e300])
@each_method
def test_huge_capacities_and_penalties_do_not_blur_the_rest(method, huge):
    weight = [1.0, 1.001, min(huge, 1e15), -0.5]
    problem = netpl.FlowProblem(
        [0, 0, 0, 1], [1, 1, 1, 0], [-0.7, 0.7], weight, 0, [0.3, *[huge] * 3]
    )
    assert problem.solve(method=method).objective == pytest.approx(0.3 + 0.4 * 1.001, rel=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_an_optimum_of_zero_is_proven_in_any_unit(unit):
    target = np.array([1.0, 2.0]) * unit
    fit = costs.Custom(lambda x: (x - target) ** 2)
    solution = netpl.FlowProblem([0, 0], [1, 1], [-3 * unit, 3 * unit], fit).solve()
    assert solution.arc_flow == pytest.approx(target, rel=1e-7, abs=0)


def test_a_cost_that_is_infinite_on_its_bound():
    utility = costs.Custom(lambda x: -np.array([1, 3]) * np.log(x))
    solution = netpl.FlowProblem([0, 0], [1, 1], [-8, 8], utility).solve(tol=1e-12)
    assert solution.arc_flow == pytest.approx([2, 6], rel=1e-5)


@each_method
def test_a_queue_close_to_saturation(method):
    queues = costs.Delay([1, 4])
    solution = netpl.FlowProblem([0, 0], [1, 1], [-4.997, 4.997], queues).solve(method=method)
    assert solution.arc_flow == pytest.approx([0.999, 3.998], abs=1e-6)


def test_a_weight_called_cost_counts_once():
    graph = nx.DiGraph([("s", "t", {"cost": 3})])
    nx.set_node_attributes(graph, {"s": -2, "t": 2}, "demand")
    assert netpl.min_cost_flow(graph, weight="cost").objective == 6


def test_one_edge_can_be_closed_without_a_list():
    problem = netpl.FlowProblem.from_networkx(nx.DiGraph([(0, 1), (1, 0)]))
    assert problem.changed(closed=(1, 0)).upper.tolist() == [np.inf, 0]


def test_the_arc_costs_of_an_undirected_graph_add_up_to_the_objective():
    graph = nx.Graph([("s", "t", {"cost": costs.Custom(np.exp)})])
    nx.set_node_attributes(graph, {"s": 2, "t": -2}, "demand")
    solution = netpl.min_cost_flow(graph)
    assert [solution.arcs.cost.sum(), solution.objective] == pytest.approx([np.exp(2)] * 2)


@pytest.mark.parametrize("kind", [list, np.array])
def test_a_mask_does_not_pass_for_the_arcs_0_and_1(kind):
    problem = netpl.FlowProblem([0] * 3, [1] * 3, [-3, 3], cost=1)
    with pytest.raises(netpl.InputError, match="not a mask"):
        problem.changed(closed=kind([False, False, True]))
