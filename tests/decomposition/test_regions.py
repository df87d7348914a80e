import pickle

import networkx as nx
import numpy as np
import pytest

import netpl
from netpl import InfeasibleError, InputError, NotConvergedError, Status, UnboundedError, costs
from netpl.decomposition import two_regions
from tests.decomposition.networks import CURVES, grid


def west(graph):
    return [node for node in graph if node[0] < 2]


def neighbours():
    """North makes at 1 a unit and south at 5; each needs 10, and the line between carries 6."""
    graph = nx.DiGraph()
    graph.add_nodes_from(
        [("mine", {"demand": -20}), ("north", {"demand": 10}), ("south", {"demand": 10})]
    )
    graph.add_edge("mine", "north", weight=1)
    graph.add_edge("mine", "south", weight=5)
    graph.add_edge("north", "south", weight=0.5, capacity=6)
    return graph


@pytest.mark.parametrize(
    ("cost", "kind"),
    [*((cost, nx.DiGraph) for cost in CURVES), ("linear", nx.Graph), ("quadratic", nx.MultiGraph)],
)
def test_agrees_with_a_solve_of_the_whole_network(cost, kind):
    graph = grid(2, 3, cost, kind)
    whole, trade = netpl.min_cost_flow(graph), two_regions(graph, west(graph), tol=1e-6)
    assert trade.status == Status.OPTIMAL
    assert trade.objective == pytest.approx(whole.objective, rel=1e-6)
    assert sum(trade.region_costs) == pytest.approx(trade.objective)
    assert trade.lower_bound <= whole.objective + 1e-9
    assert (trade.history.lower_bound <= whole.objective + 1e-9).all()
    assert (trade.history.objective >= whole.lower_bound - 1e-9).all()
    assert trade.history.gap.iloc[-1] <= 1e-6
    problem = netpl.FlowProblem.from_networkx(graph)
    inflow, outflow = (np.bincount(end, trade.arc_flow) for end in (problem.head, problem.tail))
    np.testing.assert_allclose(inflow - outflow, problem.demand, atol=1e-9)
    needs = sum(graph.nodes[node]["demand"] for node in west(graph))
    imports = sum(np.sign(edge[0][0] - edge[1][0]) * flow for edge, flow in trade.transfers.items())
    assert imports == pytest.approx(needs)


@pytest.mark.parametrize("method", ["primal-dual", "primal", "dual"])
@pytest.mark.parametrize("region", [{"south"}, {"mine", "north"}])
def test_transfers_and_prices_of_a_small_trade(region, method):
    trade = pickle.loads(pickle.dumps(two_regions(neighbours(), region, method=method)))
    assert trade.transfers == pytest.approx({("mine", "south"): 4, ("north", "south"): 6})
    assert trade.prices == pytest.approx(dict.fromkeys(trade.transfers, 5))
    assert trade.region_costs == pytest.approx((0, 39) if "south" in region else (39, 0))
    assert trade.flow["mine"]["north"] == pytest.approx(16)


def test_at_the_prices_each_region_alone_would_trade_the_same():
    graph = grid(5, 4)
    trade = two_regions(graph, west(graph))
    for nodes, own_cost in zip(
        [west(graph), graph.nodes - west(graph)], trade.region_costs, strict=True
    ):
        alone = nx.MultiDiGraph(graph.subgraph(nodes))
        alone.add_node("market", demand=-sum(graph.nodes[node]["demand"] for node in nodes))
        for (tail, head), price in trade.prices.items():
            data, sign = graph.edges[tail, head], -1 if tail in nodes else 1
            ends = (tail, "market") if tail in nodes else ("market", head)
            # The bound keeps rounding from making a free round trip look endlessly profitable.
            weight = sign * price + data["weight"] + data.get("cost", 0) if sign < 0 else price
            alone.add_edge(*ends, weight=weight, capacity=data.get("capacity", 1e3))
            own_cost += sign * price * trade.transfers[tail, head]
        assert netpl.min_cost_flow(alone).objective == pytest.approx(own_cost)


def test_a_region_that_is_nearly_indifferent_does_not_make_the_bounds_creep():
    graph = grid(0, 5, "delay")
    assert two_regions(graph, [node for node in graph if node[0] < 3]).iterations < 100


def test_a_flow_close_to_a_pole():
    graph = nx.DiGraph([("s", "t", {"cost": costs.Delay(10)})])
    nx.set_node_attributes(graph, {"s": -9.9, "t": 9.9}, "demand")
    assert two_regions(graph, ["s"]).objective == pytest.approx(99)


def test_the_cut_or_the_cycle_is_named():
    graph = neighbours()
    graph.edges["mine", "south"]["capacity"] = 1
    with pytest.raises(InfeasibleError, match="shortfall of 3") as caught:
        two_regions(graph, ["south"])
    assert caught.value.nodes == ["south"]
    graph = neighbours()
    graph.add_edge("south", "mine", weight=-9)
    with pytest.raises(UnboundedError) as caught:
        two_regions(graph, ["south"])
    assert set(caught.value.cycle) == {"mine", "south"}


def test_start_limits_and_executor():
    graph = grid(0, 4)
    cold = two_regions(graph, west(graph))
    assert two_regions(graph, west(graph), start=cold).iterations == 1 < cold.iterations
    assert two_regions(graph, west(graph), executor=2).transfers == cold.transfers
    with pytest.raises(NotConvergedError, match="iteration limit"):
        two_regions(graph, west(graph), max_iterations=1)
    assert two_regions(graph, west(graph), time_limit=0, strict=False).objective == np.inf


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ("south", "must be a collection"),
        (["east"], "there is no node 'east'"),
        ([], "some of the nodes"),
        (["mine", "north", "south"], "but not all"),
    ],
)
def test_bad_regions(region, message):
    with pytest.raises(InputError, match=message):
        two_regions(neighbours(), region)


def test_a_region_without_edges():
    graph = nx.DiGraph([("s", "t", {"weight": 3})])
    graph.add_nodes_from([("s", {"demand": -2}), ("t", {"demand": 2}), "island"])
    for region in (["island"], ["s", "t"]):
        trade = two_regions(graph, region)
        assert (trade.objective, trade.transfers) == (6, {})


def test_a_cost_that_is_not_convex_is_refused():
    graph = nx.DiGraph([("s", "t", {"cost": netpl.costs.Custom(np.sqrt)})])
    nx.set_node_attributes(graph, {"s": -2, "t": 2}, "demand")
    with pytest.raises(InputError, match="not convex"):
        two_regions(graph, ["s"])
