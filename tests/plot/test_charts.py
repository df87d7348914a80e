import numpy as np
import pandas as pd
import pytest

from netpl import FlowProblem, InputError, costs, examples, plot, traffic
from netpl.plot._style import LEVEL_RAMP
from tests.plot.pictures import artist, colour_bar, key, printed, tank_farm, triangle

FOOT, GALLONS_A_MINUTE = 0.3048, 6.30901964e-5


def curves(ax):
    """The y values of each named line, on either scale."""
    return {line.get_label(): line.get_ydata() for each in ax.figure.axes for line in each.lines}


def test_convergence_shows_both_bounds_and_the_gap(ax, roads):
    assert plot.convergence(roads, ax=ax) is ax
    drawn, history = curves(ax), roads.history
    assert drawn["Objective (upper bound)"].tolist() == history["objective"].tolist()
    assert drawn["Lower bound"].tolist() == history["lower_bound"].tolist()
    assert np.nan_to_num(drawn["Relative gap"]).tolist() == history["gap"].clip(0).tolist()
    assert ax.figure.axes[1].get_yscale() == "log"
    assert ax.get_ylim()[0] < roads.lower_bound <= roads.objective < ax.get_ylim()[1]


def test_unproven_newton_steps_are_not_shown_as_bounds(ax):
    solution = examples.grid_flow(25).solve(method="newton")
    drawn, history = curves(plot.convergence(solution, ax=ax)), solution.history
    is_proven = np.isfinite(history["gap"]).tolist()
    assert set(is_proven) == {False, True}
    assert np.isfinite(drawn["Objective (upper bound)"]).tolist() == is_proven
    assert drawn["Objective of trial points"][0] == history["objective"].iloc[0]
    assert drawn["Estimated gap"].tolist() == history["estimated_gap"].tolist()


def test_a_gap_of_zero_is_marked(ax):
    solution = FlowProblem([0], [1], [-1, 1], 2.0).solve(integer=True)
    assert solution.history["gap"].iloc[-1] == 0
    assert "Zero gap, right axis" in printed(plot.convergence(solution, ax=ax).figure)


def test_a_residual_of_zero_is_not_called_a_gap(ax, roads):
    roomy = roads.problem.changed(update={"max_flow": 1e9}).solve(tol=1e-3)
    assert (roomy.history["gap"] > 0).all()
    assert "Zero residual, right axis" in printed(plot.convergence(roomy, ax=ax).figure)


def test_a_solve_without_iterations_says_so(ax, town):
    plot.convergence(town.solve(max_iterations=0, strict=False), ax=ax)
    assert "There is no history to show" in printed(ax.figure)


def test_water_shows_residuals(ax, town):
    solution = town.solve()
    plot.convergence(solution, ax=ax)
    assert (ax.get_ylabel(), ax.get_yscale()) == ("Head residual (m)", "log")
    assert ax.lines[0].get_ydata().tolist() == solution.history["head_residual"].tolist()


def test_a_simulations_residuals_go_by_time(ax, day):
    plot.convergence(day, ax=ax)
    assert (ax.get_xlabel(), ax.get_xlim()) == ("Time (h)", (0, 48))
    assert curves(ax)["Head residual (m)"][-1] == day.head_residual


@pytest.mark.parametrize(
    ("draw", "result", "units", "label", "size"),
    [
        (plot.tank_levels, "pressure", "si", "Tank level (m)", 1.0),
        (plot.tank_levels, "pressure", "file", "Tank level (ft)", FOOT),
        (plot.pump_flows, "flow", "si", "Pump flow (m³/s)", 1.0),
        (plot.pump_flows, "flow", "file", "Pump flow (GPM)", GALLONS_A_MINUTE),
    ],
)
def test_tanks_and_pumps_over_time(ax, tmp_path, draw, result, units, label, size):
    simulation, chosen = tank_farm(tmp_path, ["$a$", "b", "_c"]), ["_c", "$a$"]
    assert draw(simulation, chosen, ax=ax, units=units).get_ylabel() == label
    for line, name in zip(ax.lines, chosen, strict=True):
        assert line.get_xdata().tolist() == [0, 1, 2, 3, 4]
        assert line.get_ydata() * size == pytest.approx(getattr(simulation, result)[name].values)
    assert list(key(ax)) == chosen
    assert set(chosen) <= set(printed(ax.figure))


def test_many_tanks_are_rows_of_how_full_they_are(ax, tmp_path):
    names = [f"${k}$" for k in range(8)]
    plot.tank_levels(tank_farm(tmp_path, names), names[::-1], ax=ax)
    expected = LEVEL_RAMP(colour_bar(ax).norm(100 * np.arange(8, 0, -1) / 20))
    assert ax.images[0].get_array()[:, 0].data == pytest.approx(expected, abs=0.02)
    assert [text for text in printed(ax.figure) if "$" in text] == names[::-1]


def test_many_pumps_are_rows_that_are_blank_while_off(ax, tmp_path):
    simulation = tank_farm(tmp_path, list("abcdef"))
    is_blank = (plot.pump_flows(simulation, ax=ax).images[0].get_array() == 1).all(axis=2)
    assert np.argwhere(is_blank).tolist() == [[0, 2], [0, 3], [0, 4]]


def test_series_refuse_what_is_not_theirs(town, day):
    for arguments, message in (
        ((town.solve(),), r"need the result of simulate\(\)"),
        ((day, town.nodes.index[0]), "not a tank"),
        ((day, ["nowhere"]), "no node 'nowhere'"),
        ((day, []), "no tanks to draw"),
    ):
        with pytest.raises(InputError, match=message):
            plot.tank_levels(*arguments)


def test_segments_are_the_secants_and_end_at_a_bound(ax):
    assert plot.arc_cost(triangle(), ("s", "t"), flow=6, width=4, ax=ax) is ax
    assert artist(ax, "Down").get_xydata().tolist() == [[6, 36], [2, 4]]
    assert artist(ax, "Up").get_xydata().tolist() == [[6, 36], [8, 64]]
    flows, values = artist(ax, "cost").get_data()
    assert values == pytest.approx(flows**2)
    assert {"Down: slope 8", "Up: slope 14", "Bound"} <= set(key(ax))


def test_at_a_bound_there_is_one_segment(ax):
    plot.arc_cost(triangle(), ("s", "m"), flow=0, ax=ax)
    assert [name for name in key(ax) if "slope" in name] == ["Up: slope 3"]


def test_a_segment_stops_short_of_a_pole(ax):
    plot.arc_cost(costs.Delay(10), flow=8, ax=ax)
    assert artist(ax, "Up").get_xydata()[1] == pytest.approx([9, 9])


@pytest.mark.parametrize(("arc", "value"), [(0, 3 * 2**4 + 2), (1, 5 * 2**4 + 2)])
def test_a_black_box_sees_all_its_arcs(ax, arc, value):
    cost = costs.Custom(lambda x: np.array([3, 5]) * x**4) + costs.Linear(1)
    plot.arc_cost(FlowProblem([0, 0], [1, 1], [-1, 1], cost), arc, flow=1, width=1, ax=ax)
    assert artist(ax, "Up").get_xydata()[1] == pytest.approx([2, value])


@pytest.mark.parametrize(
    "columns",
    [
        {"preload": 40.0},
        {"beta": 0.0},
        {"capacity": np.inf},
        {"function": "conical", "alpha": 4.0},
        {"function": "akcelik", "alpha": 0.4, "beta": 60.0},
    ],
)
def test_a_roads_cost_is_its_share_of_the_objective(ax, columns):
    link = {"from_node": ["a"], "to_node": "b", "free_flow_time": 2.0, "capacity": 100.0}
    problem = traffic.TrafficProblem(pd.DataFrame(link | columns), {("a", "b"): 90})
    plot.arc_cost(problem, 0, flow=90, ax=ax)
    assert artist(ax, "Up").get_ydata()[0] == pytest.approx(problem.solve().objective)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((triangle(), ("s", "t")), {"flow": 9}, "from 0 to 8, not 9"),
        ((triangle(), ("t", "s")), {"flow": 1}, "there is no edge"),
        ((triangle(),), {"flow": 1}, "give the label"),
        ((costs.Quadratic([1, 2]),), {"flow": 1}, "that of one arc"),
        ((costs.Quadratic(1),), {"flow": 1, "width": 0}, "width must be"),
        ((abs,), {"flow": 1}, "needs a cost"),
    ],
)
def test_bad_costs_are_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        plot.arc_cost(*arguments, **options)
