import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import optimize

import netpl
from netpl import InfeasibleError, InputError, NotConvergedError, Status, UnboundedError, costs
from netpl.costs._packed import pack
from netpl.decomposition import design_capacities
from tests.decomposition.networks import design_case

QUIET, BUSY = {"s": -2, "t": 2}, {"s": -6, "t": 6}


def line(price, fallback=10.0, **data):
    """A line to be built, beside a dear way round."""
    return nx.MultiDiGraph([("s", "t", {"price": price, **data}), ("s", "t", {"weight": fallback})])


def solve_directly(graph, scenarios, weights):
    """SLSQP on the capacities and all scenarios' flows at once."""
    problem, count = netpl.FlowProblem.from_networkx(graph), len(scenarios)
    data = [data for *_, data in graph.edges(data=True)]
    built = [edge for edge, entry in enumerate(data) if "price" in entry]
    arcs, ways = np.eye(len(problem.arcs)), len(problem.arcs) // len(data)
    nodes = np.eye(len(graph))
    balance = np.kron(np.eye(count), (nodes[problem.head] - nodes[problem.tail]).T[1:])
    demand = np.ravel([[scenario[node] for node in graph][1:] for scenario in scenarios])
    loads = np.kron(np.eye(count), arcs.reshape(ways, len(data), -1).sum(axis=0)[built])
    limits = np.hstack([np.tile(np.eye(len(built)), (count, 1)), -loads])
    terms = [data[edge]["price"] + costs.Linear(0) for edge in built]
    terms += [d.get("cost", 0) + costs.Linear(d["weight"]) for d in data] * ways * count
    packed = pack(terms, len(terms), str)
    factors = np.append(np.ones(len(built)), np.repeat(weights, len(arcs)))
    result = optimize.minimize(
        lambda v: factors @ packed.value(v),
        np.ones(len(terms)),
        jac=lambda v: factors * packed.slope(v),
        bounds=optimize.Bounds(0, np.append(problem.upper[built], np.tile(problem.upper, count))),
        constraints=[
            optimize.LinearConstraint(np.pad(balance, [(0, 0), (len(built), 0)]), demand, demand),
            optimize.LinearConstraint(limits, 0),
        ],
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 500},
    )
    return result.fun


@pytest.mark.parametrize(
    ("seed", "shape"),
    [(0, {}), (1, {}), (2, {"kind": nx.Graph}), (3, {"cost": "quadratic", "side": 2})],
)
def test_agrees_with_a_direct_solve(seed, shape):
    graph, scenarios = design_case(seed, **shape)
    for *_, data in graph.edges(data=True):
        data["weight"] += data.pop("cost") if isinstance(data.get("cost"), float) else 0
    weights = [0.6, 0.3, 0.1]
    design = design_capacities(graph, scenarios, scenario_weights=weights)
    optimum = solve_directly(graph, scenarios, weights)
    assert design.status == Status.OPTIMAL
    assert design.lower_bound - 1e-7 <= optimum <= design.objective + 1e-7
    assert design.objective == pytest.approx(optimum, rel=1e-5)
    flows = list(design.scenarios.values())
    running = np.dot(weights, [flow.objective for flow in flows])
    assert design.investment + running == pytest.approx(design.objective)
    for (tail, head), capacity in design.capacity.items():
        assert max(flow.flow[tail][head] for flow in flows) <= capacity
        assert graph.is_directed() or max(flow.flow[head][tail] for flow in flows) <= capacity


@pytest.mark.parametrize(
    ("price", "capacity", "objective"),
    [
        (costs.Quadratic(1), 2.5, 23.75),
        (7, 2, 34),
        (11, 0, 40),
        (costs.PiecewiseLinear([0, 3, 9], [0, 0, 60]), 3, 15),
        (costs.Custom(lambda x: x**2), 2.5, 23.75),
        (costs.Entropy(2), np.exp(1.5), 30 - 2 * np.exp(1.5)),
        (costs.Delay(5), 4, 14),
        (costs.Quadratic(1, -16), 8, -64),
    ],
)
def test_prices_of_every_kind(price, capacity, objective):
    design = design_capacities(line(price), [QUIET, BUSY])
    assert design.capacity == pytest.approx({("s", "t", 0): capacity}, abs=0.02)
    assert design.objective == pytest.approx(objective, rel=1e-5)
    assert design.lower_bound <= objective + 1e-9


def test_a_line_with_no_way_round_is_built_for_the_rarest_peak():
    graph = nx.DiGraph([("s", "t", {"price": costs.Quadratic(1), "weight": 1})])
    scenarios, weights = {"quiet": QUIET, "peak": BUSY}, {"peak": 0.001, "quiet": 0.999}
    design = design_capacities(graph, scenarios, scenario_weights=weights)
    assert 6 <= design.capacity["s", "t"] <= 6.0001
    assert design.scenarios["peak"].flow["s"]["t"] == 6
    graph.edges["s", "t"]["capacity"] = 5
    with pytest.raises(InfeasibleError, match=r"^scenario 'peak': .*shortfall of 1") as caught:
        design_capacities(graph, scenarios)
    assert caught.value.nodes == ["t"]


def test_the_capacity_attribute_limits_what_is_built():
    design = design_capacities(line(1, capacity=4), [QUIET, BUSY])
    assert design.objective == pytest.approx(14, rel=1e-5)


def test_a_cycle_that_earns_money_is_limited_by_the_price_alone():
    graph = nx.DiGraph([("s", "t", {"price": costs.Quadratic(1)}), ("t", "s", {"weight": -8})])
    assert design_capacities(graph, [{}]).objective == pytest.approx(-16, rel=1e-5)
    graph.add_edge("s", "s", weight=-1)
    with pytest.raises(UnboundedError, match="scenario 0"):
        design_capacities(graph, [{}])


def test_a_price_that_falls_without_end_is_unbounded():
    with pytest.raises(UnboundedError, match="the price of edge"):
        design_capacities(line(-1), [QUIET])


def test_the_time_limit_reaches_the_solves_of_the_scenarios():
    graph = line(7, cost=costs.Quadratic(1))
    design = design_capacities(graph, [QUIET, BUSY], time_limit=0, strict=False)
    assert design.status == design.scenarios[1].status == Status.TIME_LIMIT


def test_start_limits_and_executor():
    graph, scenarios = design_case(0)
    cold = pickle.loads(pickle.dumps(design_capacities(graph, scenarios)))
    assert design_capacities(graph, scenarios, executor=2).capacity == cold.capacity
    warm = design_capacities(graph, scenarios, start=cold, max_iterations=0, strict=False)
    assert warm.objective == pytest.approx(cold.objective)
    with pytest.raises(NotConvergedError, match="iteration limit") as caught:
        design_capacities(graph, scenarios, max_iterations=3)
    early = caught.value.solution
    assert early.iterations == 3
    assert early.lower_bound <= cold.objective < early.objective < np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"price": "toll"}, "no edge has a 'toll' attribute"),
        ({"G": line("dear")}, r"the price of edge \('s', 't', 0\)"),
        ({"G": line(costs.Custom(np.sqrt))}, "the price of edge .* not convex"),
        ({"G": line(1, lower=-1)}, "flow backwards would need no capacity"),
        ({"scenarios": []}, "scenarios is empty"),
        ({"scenarios": QUIET}, "scenario 's': expected a dict"),
        ({"scenarios": [QUIET, {"s": -1}]}, "scenario 1: demands must add up to zero"),
        ({"scenarios": {"far": {"u": 0}}}, "scenario 'far': there is no node 'u'"),
        ({"scenario_weights": [1]}, "1 entries for 2 scenarios"),
        ({"scenario_weights": [1, 0]}, "scenario 1: its weight must be above zero"),
        ({"scenario_weights": {0: 1, 2: 1}}, "scenario 1 is in only one"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        design_capacities(**{"G": line(1), "scenarios": [QUIET, BUSY]} | change)
