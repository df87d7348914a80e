import json

import numpy as np
import pandas as pd
import pytest

from netpl import InputError, examples
from netpl._cli._examples import EXAMPLES
from netpl.traffic import TrafficProblem


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_is_solved_and_follows_its_seed(netpl, name):
    def run(seed):
        summary = json.loads(netpl(f"example {name} --size 30 --seed {seed} --json").stdout)
        assert summary["status"] == "optimal"
        return summary["objective"], summary.get("energy_kwh")

    assert run(1) == run(1) != run(2)


@pytest.mark.parametrize("name", EXAMPLES)
def test_sizes_have_limits(netpl, name):
    for size in (1, 10**12):
        assert (
            "must be a whole number from" in netpl(f"example {name} --size {size}", status=2).stderr
        )
    netpl(f"example {name} --size 5")


def test_flow_networks_have_the_sizes_and_costs_asked_for():
    grid = examples.grid_flow(100, linear_share=0.25)
    assert (len(grid.solve().arcs), grid._cost.arcs.is_linear.sum()) == (360, 90)
    arcs = examples.random_flow(20, 70, linear_share=1).solve().arcs
    assert len(arcs) == 70 and (arcs["from_node"] != arcs["to_node"]).all()
    assert np.array_equal(arcs["flow"], arcs["flow"].round())
    with pytest.raises(InputError, match="linear_share"):
        examples.grid_flow(linear_share=2)


def test_the_pipe_networks_pumps_share_the_demand_at_likely_heads():
    solution = examples.pipe_network(100).solve()
    pumps = solution.arcs.filter(like="pump", axis=0)
    assert ((pumps["flow"] > 0) & (pumps["flow"] < pumps["upper"])).all()
    heads = solution.potential["ground"] - solution.node_potential[:100]
    assert 500 < heads.min() < heads.max() < 800


def test_the_towns_pump_cycles_and_its_valve_holds():
    day = examples.water_town(40).simulate()
    assert set(day.link_status["pump"]) == {"open", "closed"}
    assert day.pressure["V1"].to_numpy() == pytest.approx(30)
    assert day.warnings.empty


def test_gravity_trips_fall_with_time_and_need_a_route():
    # Zones on a line. Zone 4 is closed to through traffic, which cuts 5 off from the rest.
    ends = [(1, 2), (2, 3), (3, 4), (4, 5)]
    links = pd.DataFrame(ends + [pair[::-1] for pair in ends], columns=["from_node", "to_node"])
    links = links.assign(free_flow_time=[0.0, 3, 5, 1] * 2, capacity=100.0)
    network = TrafficProblem(links, {}, no_through=[4], zones=[1, 2, 3, 4, 5])
    trips = examples.gravity_trips(network, 500, decay=0.2)
    assert trips.to_numpy().sum() == pytest.approx(500)
    assert not np.diag(trips).any() and not trips.loc[[1, 2, 3], 5].any()
    # The sizes of the zones cancel from this ratio, leaving times of 0 + 5 against 8 + 3.
    ratio = trips.loc[1, 2] * trips.loc[3, 4] / (trips.loc[1, 4] * trips.loc[3, 2])
    assert ratio == pytest.approx(np.exp(0.2 * 6))
    assert network.changed(trips=trips).solve().unreachable.empty
