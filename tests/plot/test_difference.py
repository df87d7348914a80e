import numpy as np
import pytest
from matplotlib.colors import to_rgba

from netpl import FlowProblem, InputError, plot
from netpl.plot._style import BLUE, CHANGE_RAMP, INK, VERMILION
from tests.plot.pictures import CORNERS, artist, colour_bar, key, strokes, triangle

S, M, T = CORNERS.values()


def arcs(ends, demand, **bounds):
    """Arcs such as "sm", named by their ends, each at a cost of 1."""
    tail, head = ([list(CORNERS).index(arc[end]) for arc in ends] for end in (0, 1))
    problem = FlowProblem(
        tail, head, demand, 1.0, nodes=CORNERS, arcs=ends, coordinates=CORNERS, **bounds
    )
    return problem.solve()


def test_width_is_the_change_and_colour_its_sign(ax):
    before = triangle()
    after = before.changed(upper={("s", "t"): 1}, demand={"s": -5.5, "t": 5.5})
    assert plot.difference(before.solve(), after.solve(), ax=ax, coordinates=CORNERS) is ax
    drawn = strokes(ax)
    assert (drawn[S, T][1], drawn[S, M][1]) == (to_rgba(BLUE), to_rgba(VERMILION))
    assert drawn[S, T][0] == pytest.approx(2 * drawn[S, M][0])
    assert key(ax)["1"].get_linewidth() == pytest.approx(drawn[S, T][0])


def test_flow_against_an_arc_rises_or_reverses(ax):
    before = arcs(["sm", "mt"], [2, 0, -2], lower=-9)
    plot.difference(before, arcs(["sm", "mt"], [-2, 5, -3], lower=-9), ax=ax)
    drawn = strokes(ax)
    assert (drawn[S, M][1], drawn[M, T][1]) == (to_rgba(INK), to_rgba(VERMILION))
    assert drawn[S, M][0] == pytest.approx(4 * drawn[M, T][0])


def test_links_are_matched_by_id_and_may_come_and_go(ax):
    plot.difference(arcs(["sm", "mt"], [-3, 1, 2]), arcs(["st", "sm"], [-3, 1, 2]), ax=ax)
    drawn = strokes(ax)
    assert (drawn[S, T][1], drawn[S, M][1]) == (to_rgba(VERMILION), to_rgba(BLUE))
    assert artist(ax, "closed").get_segments()[0].tolist() == [list(M), list(T)]
    assert artist(ax, "Newly closed").get_xydata()[0] == pytest.approx([1.5, 0.5])


def test_rounding_is_no_change(ax, roads):
    plot.difference(roads, roads.problem.changed(demand_factor=1 + 1e-9).solve(tol=1e-12), ax=ax)
    assert not {"Increase", "Decrease"} & set(key(ax))


def test_a_change_in_pressure_has_a_scale_centred_on_zero(ax, town):
    before, after = town.solve(), town.changed(demand_factor=3).solve()
    plot.difference(before, after, of="pressure", ax=ax)
    bar, dots, nodes = colour_bar(ax), artist(ax, "nodes"), town.nodes
    assert (bar.ax.get_ylabel(), bar.vmin) == ("Change in pressure (m)", -bar.vmax)
    change = after.pressure - before.pressure
    worst = nodes.loc[change.idxmin(), ["x", "y"]].to_numpy(float)
    (dot,) = np.flatnonzero((dots.get_offsets() == worst).all(axis=1))
    assert tuple(dots.get_facecolors()[dot]) == CHANGE_RAMP(bar.norm(change.min()))


def test_simulations_are_compared_at_one_time(ax, town, day):
    junction = town.nodes.index[2]
    after = town.changed(extra_demand={junction: 0.01}).simulate()
    assert plot.difference(day, after, time=7200, ax=ax).get_title() == "At 2:00 h"


def test_what_cannot_be_compared_is_refused(roads):
    flows = arcs(["sm", "mt"], [-1, 0, 1])
    turned = FlowProblem([1], [0], [0, 0], 1.0, nodes="sm", arcs=["sm"]).solve()
    for other, options, message in (
        (roads, {}, "a flow solution cannot be compared with a traffic solution"),
        (arcs(["st"], [-1, 0, 1]), {}, "no link id in common"),
        (turned, {}, "these links join: 'sm'"),
        (flows, {"of": "pressure"}, "of must be one of"),
    ):
        with pytest.raises(InputError, match=message):
            plot.difference(flows, other, **options)
