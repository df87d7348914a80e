"""Elastic demand and hard capacities, by hand and against a general convex solver."""

import numpy as np
import pytest

import netpl
from netpl import traffic
from tests.traffic.networks import (
    ZONES,
    both_methods,
    linear_links,
    planning_problem,
    random_links,
    random_trips,
    recomputed_gap,
    two_roads,
)


@both_methods
def test_linear_demand_by_hand(method):
    # At a cost of 30 the roads take 20 and 10, and 60 × (1 − 30/60) trips are made.
    demand = traffic.ElasticDemand({("s", "t"): 60}, 1 / 60, form="linear")
    solution = traffic.TrafficProblem(two_roads(), demand).solve(method=method, tol=1e-10)
    assert solution.arc_flow == pytest.approx([20, 10])
    assert list(solution.trips["trips"]) == pytest.approx([30])
    assert solution.summary()["demand_residual"] <= 1e-10


@both_methods
@pytest.mark.parametrize(("form", "made"), [("linear", 0.0), ("exponential", 60 * np.exp(-100))])
def test_demand_can_vanish(method, form, made):
    demand = traffic.ElasticDemand({("s", "t"): 60}, 10.0, form=form)
    solution = traffic.TrafficProblem(two_roads(), demand).solve(method=method)
    assert solution.arc_flow == pytest.approx([made, 0], abs=1e-9)


@both_methods
def test_a_trip_not_made_is_no_way_through_its_destination(method):
    links = linear_links({"first": ("s", "m", 10, 1), "second": ("m", "t", 1, 0)})
    trips = {("s", "m"): 5, ("s", "t"): 40}
    demand = traffic.ElasticDemand(trips, {("s", "m"): 0.5}, form="linear")
    solution = traffic.TrafficProblem(links, demand).solve(method=method)
    assert list(solution.trips["trips"]) == pytest.approx([0, 40])
    assert solution.arc_flow == pytest.approx([40, 40])


@both_methods
def test_a_hard_capacity_by_hand(method):
    problem = traffic.TrafficProblem(two_roads(max_flow=[14, 99], preload=[2, 0]), {("s", "t"): 30})
    solution = problem.solve(method=method, tol=1e-10)
    assert solution.arc_flow == pytest.approx([12, 18])
    assert list(solution.links["queue_delay"]) == pytest.approx([14, 0])
    assert solution.skims().loc["s", "t"] == pytest.approx(38)
    assert solution.capacity_residual <= 1e-10
    assert problem.solve(start=solution, tol=1e-8).iterations <= 1


@both_methods
def test_capacities_that_cannot_carry_the_trips(method):
    problem = traffic.TrafficProblem(two_roads(max_flow=[14, 11]), {("s", "t"): 30})
    with pytest.raises(netpl.InfeasibleError, match=r"fast, slow .* s to t") as caught:
        problem.solve(method=method)
    assert (caught.value.nodes, caught.value.shortfall) == ([("s", "t")], pytest.approx(5))
    assert problem.changed(demand_factor=25 / 30).solve(method=method).arc_flow == pytest.approx(
        [14, 11]
    )
    elastic = problem.changed(trips=traffic.ElasticDemand({("s", "t"): 30}, 1e-3))
    assert elastic.solve(method=method).arc_flow == pytest.approx([14, 11])


def convex_optimum(links, trips, sensitivity, form):
    """The same problem in CVXPY, with flows by origin. Returns None if it is infeasible."""
    cp = pytest.importorskip("cvxpy")
    incidence = np.zeros((25, len(links)))
    np.add.at(incidence, (links["to_node"], np.arange(len(links))), 1)
    np.add.at(incidence, (links["from_node"], np.arange(len(links))), -1)
    most = trips.to_numpy()
    by_origin, share = cp.Variable((len(ZONES), len(links)), nonneg=True), cp.Variable(most.shape)
    made, flow, place = cp.multiply(most, share), by_origin.sum(axis=0), np.eye(25)[ZONES]
    capped = np.flatnonzero(links["max_flow"] < np.inf)
    limit = flow[capped] <= links["max_flow"].to_numpy()[capped]
    balance = by_origin @ incidence.T == made @ place - cp.diag(made.sum(axis=1)) @ place
    time, capacity = links["free_flow_time"].to_numpy(), links["capacity"].to_numpy()
    cost = time @ flow + (0.03 * time * capacity) @ cp.power(flow / capacity, 5)
    if sensitivity:
        loss = cp.square(1 - share) / 2 if form == "linear" else 1 - share - cp.entr(share)
        cost += cp.sum(cp.multiply(most, loss)) / sensitivity
    program = cp.Problem(
        cp.Minimize(cost), [limit, balance, share >= 0 if sensitivity else share == 1]
    )
    program.solve(solver="CLARABEL")
    return None if flow.value is None else (program.value, flow.value, limit.dual_value)


def capped_links(seed, trips, share):
    links = random_links(seed)
    free = traffic.TrafficProblem(links, trips).solve().links["flow"]
    return links.assign(max_flow=(share * free).where(free.rank(ascending=False) <= 6, np.inf))


@both_methods
@pytest.mark.parametrize(
    ("sensitivity", "form"), [(0, "linear"), (0.02, "linear"), (0.03, "exponential")]
)
def test_against_a_general_convex_solver(method, sensitivity, form):
    trips = random_trips(0, ZONES)
    demand = traffic.ElasticDemand(trips, sensitivity, form=form) if sensitivity else trips
    links = capped_links(0, demand, share=np.linspace(0.7, 0.9, len(random_links(0))))
    solution = traffic.TrafficProblem(links, demand).solve(method=method, tol=1e-7)
    objective, flow, delay = convex_optimum(links, trips, sensitivity, form)
    assert solution.objective == pytest.approx(objective, rel=1e-6)
    assert solution.lower_bound <= objective * (1 + 1e-7)
    assert solution.arc_flow == pytest.approx(flow, abs=0.05)
    queues = solution.links["queue_delay"][links["max_flow"] < np.inf]
    assert queues.to_numpy() == pytest.approx(delay, abs=5e-3)
    assert queues.max() > 0.1


def test_feasibility_is_judged_as_the_convex_solver_judges_it():
    verdicts = set()
    for seed in range(10):
        trips = random_trips(seed, ZONES)
        links = random_links(seed).assign(max_flow=lambda table: 1.15 * table["capacity"])
        expected = convex_optimum(links, trips, 0, "linear")
        verdicts.add(expected is None)
        if expected is None:
            with pytest.raises(netpl.InfeasibleError, match="do not fit"):
                traffic.TrafficProblem(links, trips).solve()
        else:
            solution = traffic.TrafficProblem(links, trips).solve()
            assert solution.objective == pytest.approx(expected[0], rel=1e-6)
    assert verdicts == {True, False}


@pytest.mark.parametrize(("method", "tol"), [("newton", 1e-10), ("two-segment", 1e-5)])
def test_both_work_with_classes_and_turns(method, tol):
    problem = planning_problem(2, elastic=True)
    busiest = problem.solve().links["flow"].nlargest(3)
    limits = 0.8 * busiest + problem.links["preload"][busiest.index]
    solution = problem.changed(update={"max_flow": limits}).solve(method=method, tol=tol)
    assert recomputed_gap(solution) <= 1.01 * tol
    assert solution.links["flow"][busiest.index].tolist() == pytest.approx(
        0.8 * busiest, rel=2 * tol
    )
    cars = solution.trips.query("vehicle_class == 'car'").set_index(["origin", "destination"])
    most = problem.trips.query("vehicle_class == 'car'")["trips"].to_numpy()
    wanted = most * np.exp(-0.02 * solution.skims(vehicle_class="car").stack()[cars.index])
    assert (cars["trips"] - wanted).abs().sum() <= 1.01 * tol * wanted.sum()


@both_methods
def test_nobody_travels_although_the_trips_not_made_are_rounded(method):
    links = linear_links({"first": ("s", "t", 10, 1), "second": ("t", "u", 1, 1)})
    demand = traffic.ElasticDemand({("s", "t"): 7.3, ("s", "u"): 7.3 / 3}, 0.3, form="linear")
    solution = traffic.TrafficProblem(links, demand).solve(method=method)
    assert solution.arc_flow == pytest.approx([0, 0], abs=1e-9)


@both_methods
def test_a_pair_that_is_priced_away_does_not_hold_up_the_others(method):
    links = linear_links({"near": ("s", "t", 1, 0.1), "far": ("s", "u", 500, 0)})
    demand = traffic.ElasticDemand({("s", "t"): 100, ("s", "u"): 100}, 0.1, form="linear")
    solution = traffic.TrafficProblem(links, demand).solve(method=method, tol=1e-9)
    assert solution.arc_flow == pytest.approx([45, 0])
