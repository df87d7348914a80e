import pandas as pd
import pytest
from pytest import approx

from netpl import InfeasibleError, InputError, studies
from netpl.traffic import ElasticDemand, TrafficProblem, VehicleClass


def roads(trips, **links):
    """Each link is (from, to, a, b), and takes a + b × flow."""
    table = pd.DataFrame(links.values(), list(links), ["from_node", "to_node", "a", "b"])
    times = {"free_flow_time": table["a"], "alpha": table["b"] / table["a"]}
    return TrafficProblem(table.assign(**times, capacity=1.0, beta=1.0), trips)


def test_the_braess_link_is_the_one_negative_figure():
    steep, flat = (1e-9, 10), (50, 1)
    problem = roads(
        {("s", "t"): 6},
        sa=("s", "a", *steep),
        at=("a", "t", *flat),
        sb=("s", "b", *flat),
        bt=("b", "t", *steep),
        ab=("a", "b", 10, 1),
        unused=("s", "t", 500, 1),
    )
    table = studies.link_criticality(problem)
    added = table["added_travel_time"]
    assert added["ab"] == approx(6 * (83 - 92)) and added["sa"] == approx(6 * (116 - 92))
    assert list(added.index[added < 0]) == ["ab"] and added["unused"] == 0
    assert list(table["base_flow"]) == approx([4, 2, 2, 4, 2, 0], abs=1e-6)
    assert (table["stranded_trips"] == 0).all()


FEEDER = {"feeder": ("x", "s", 1, 0), "main": ("s", "t", 10, 1), "old": ("s", "t", 30, 1)}


@pytest.mark.parametrize(
    ("trips", "stranded"),
    [
        ({("x", "t"): 5, ("s", "t"): 8}, 5),
        ({("x", "t"): 5}, 5),
        ({("x", "t"): 5, ("s", "t"): 8, ("t", "s"): 3}, 5),
        (
            [
                VehicleClass("car", {("s", "t"): 8, ("x", "t"): 1}),
                VehicleClass("truck", {("x", "t"): 2, ("s", "t"): 1}, pce=2.5, banned=["old"]),
            ],
            3,
        ),
        (ElasticDemand({("x", "t"): 5, ("s", "t"): 8}, {("s", "t"): 0.02}), 5),
    ],
)
def test_stranding_trips_does_not_pass_for_a_saving(trips, stranded):
    row = studies.link_criticality(roads(trips, **FEEDER), "feeder").loc["feeder"]
    assert row["status"] == "optimal" and row["stranded_trips"] == stranded
    assert row["added_travel_time"] == approx(0, abs=1e-6) and row["added_travel_time"] >= 0


def test_only_trips_that_were_made_are_stranded():
    problem = roads(ElasticDemand({("x", "t"): 5, ("s", "t"): 8}, 0.02), **FEEDER)
    row = studies.link_criticality(problem, "feeder").loc["feeder"]
    assert row["stranded_trips"] == approx(row["base_flow"]) and 0 < row["base_flow"] < 4
    assert row["added_travel_time"] == approx(0, abs=1e-6)


def test_a_closure_may_strand_some_trips_and_delay_others():
    trips = [
        VehicleClass("car", {("s", "t"): 4}),
        VehicleClass("truck", {("s", "t"): 2}, banned=["old"]),
    ]
    row = studies.link_criticality(roads(trips, **FEEDER), ["main"]).loc["main"]
    assert (row["stranded_trips"], row["added_travel_time"]) == approx((2, 4 * (34 - 14)))


def test_elastic_demand_reports_the_trips_forgone():
    problem = roads(ElasticDemand({("s", "t"): 10}, 0.02, form="linear"), **FEEDER)
    # q = 10 − 0.2 × (a + q), with a = 10 on the main road and 30 on the old one.
    assert studies.link_criticality(problem)["forgone_trips"]["main"] == approx((8 - 4) / 1.2)


@pytest.mark.parametrize("both_ways", [False, True])
def test_figures_equal_cold_solves(riverton, both_ways):
    table = studies.link_criticality(riverton, range(9, 29), both_ways=both_ways)
    base = riverton.solve(tol=1e-12)
    for link, row in table.iterrows():
        closed = [link, link + 1 if link % 2 else link - 1][: 1 + both_ways]
        cold = riverton.changed(closed=closed).solve(tol=1e-12)
        added = cold.total_travel_time - base.total_travel_time
        assert row["added_travel_time"] == approx(added, rel=1e-6, abs=1e-3)
        assert row["base_flow"] == approx(base.links["flow"][closed].sum(), abs=1e-3)


def test_a_graphs_edges_name_the_rows(riverton):
    links = riverton.links.set_index(["from_node", "to_node"], drop=False).rename_axis([None, None])
    problem = TrafficProblem(links, riverton.trips, no_through=riverton.no_through)
    table = studies.link_criticality(problem, (8, 10))
    assert table.index.tolist() == [(8, 10)]
    assert table["added_travel_time"].iloc[0] == approx(
        studies.link_criticality(riverton, 19)["added_travel_time"][19]
    )


def test_an_infeasible_base_is_an_error():
    problem = roads({("s", "t"): 10}, **FEEDER).changed(update={"max_flow": 4})
    with pytest.raises(InfeasibleError, match="the base: "):
        studies.link_criticality(problem)


def test_bad_arguments(riverton, town):
    with pytest.raises(InputError, match="no link '19'"):
        studies.link_criticality(riverton, ["19"])
    with pytest.raises(InputError, match="needs a TrafficProblem, not a WaterNetwork"):
        studies.link_criticality(town)
