"""Zones with ids of their own give the same answers as their nodes, under those ids."""

import numpy as np
import pandas as pd
import pytest

from netpl import InfeasibleError, InputError, examples, studies, traffic


@pytest.fixture(scope="module")
def by_node():
    return examples.city(100, zones=6)


@pytest.fixture(scope="module")
def zone_of(by_node):
    """Each zone takes the id of the next one's node, so that no mix-up can go unseen."""
    nodes = by_node.zones.tolist()
    return dict(zip(nodes, nodes[1:] + nodes[:1], strict=True))


@pytest.fixture(scope="module")
def by_zone(by_node, zone_of):
    trips = by_node.trips
    trips = trips.assign(**{end: trips[end].map(zone_of) for end in ("origin", "destination")})
    zones = {zone: node for node, zone in zone_of.items()}
    return traffic.TrafficProblem(by_node.links, trips, None, by_node.no_through, zones=zones)


def test_results_go_by_zone_id(by_node, by_zone, zone_of):
    plain, named = by_node.solve(), by_zone.solve()
    assert np.array_equal(plain.arc_flow, named.arc_flow)
    busiest = plain.links["flow"].idxmax()
    for matrix in (lambda s: s.skims(), lambda s: s.select_link(busiest).matrix):
        assert matrix(named).equals(matrix(plain).rename(index=zone_of, columns=zone_of))
    origin, destination = by_node.zones[:2]
    (path, *_) = named.iter_paths([(zone_of[origin], zone_of[destination])])
    assert path.origin == zone_of[origin]
    assert by_zone.links.loc[path.links[0], "from_node"] == origin


def test_gravity_trips_follow_the_nodes(by_node, by_zone):
    plain, named = (examples.gravity_trips(each, 1000) for each in (by_node, by_zone))
    assert np.array_equal(plain, named) and named.index.tolist() == by_zone.zones.tolist()


def test_a_warm_start_survives_zones_that_moved(by_node, by_zone):
    warm = by_zone.solve(start=by_node.solve(), tol=1e-10)
    assert warm.objective == pytest.approx(by_zone.solve(tol=1e-10).objective, rel=1e-9)


def test_a_study_tells_problems_apart_by_their_zone_ids(by_node, by_zone, tmp_path):
    studies.run(by_node, {"base": {}}, out=tmp_path)
    with pytest.raises(InputError, match="for another problem"):
        studies.run(by_zone, {"base": {}}, out=tmp_path)


def test_errors_name_zones(by_node):
    first, second = by_node.zones[:2]
    with pytest.raises(InputError, match=f"node {first} occurs more than once"):
        traffic.TrafficProblem(by_node.links, {}, zones={"a": first, "b": first})
    with pytest.raises(InputError, match=f"there is no zone {second}"):
        traffic.TrafficProblem(by_node.links, {("a", second): 1}, zones={"a": first})
    with pytest.raises(InputError, match="could be meant two ways"):
        traffic.TrafficProblem(by_node.links, {}, zones=pd.Series({first: second, second: first}))
    island = traffic.TrafficProblem(by_node.links, {("a", "b"): 1}, zones={"a": first, "b": -1})
    with pytest.raises(InfeasibleError, match="from a to b"):
        island.solve()
