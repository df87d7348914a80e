"""Small problems, and ways to read a picture back."""

import io
import re

import networkx as nx
import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.legend import Legend

from netpl import FlowProblem, costs, water

CORNERS = {"s": (0.0, 0.0), "m": (1.0, 1.0), "t": (2.0, 0.0)}


def triangle(names="smt", kind=nx.DiGraph):
    """At the optimum 2 units go straight from s to t, and 4 by way of m."""
    s, m, t = names
    graph = kind()
    graph.add_nodes_from([(s, {"demand": -6}), m, (t, {"demand": 6})])
    graph.add_edge(s, t, cost=costs.Quadratic(1.0), capacity=8)
    graph.add_edge(s, m, weight=3.0, capacity=5)
    graph.add_edge(m, t, weight=1.0)
    return FlowProblem.from_networkx(graph)


def tank_farm(folder, names):
    """A pump and a tank of each name, in US units. Tank k starts k + 1 feet up a 20-foot range."""
    rows = list(enumerate(names))
    sections = {
        "JUNCTIONS": [f"j{k} 0 10" for k, _ in rows],
        "RESERVOIRS": ["well 0"],
        "TANKS": [f"{name} 50 {k + 3} 2 22 100" for k, name in rows],
        "PIPES": [f"p{k} j{k} {name} 100 12 100" for k, name in rows],
        "PUMPS": [f"{name} well j{k} HEAD lift" for k, name in rows],
        "CURVES": ["lift 200 60"],
        "CONTROLS": [f"LINK {names[0]} CLOSED AT TIME 2"],
        "TIMES": ["DURATION 4"],
    }
    path = folder / "farm.inp"
    path.write_text("".join(f"[{name}]\n" + "\n".join(r) + "\n" for name, r in sections.items()))
    return water.read_inp(path).simulate()


def artist(ax, gid):
    (found,) = (child for child in ax.get_children() if child.get_gid() == gid)
    return found


def strokes(ax):
    """The width and colour of each piece of link, by its two ends."""
    lines = artist(ax, "links")
    return {
        tuple(map(tuple, ends)): (width, tuple(colour))
        for ends, width, colour in zip(
            lines.get_segments(), lines.get_linewidths(), lines.get_colors(), strict=True
        )
    }


def key(ax):
    """The handle of each legend entry, by its text."""
    return {
        text.get_text(): handle
        for legend in ax.findobj(Legend)
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }


def colour_bar(ax):
    return ax.figure.axes[-1]._colorbar


def colour_at(ax, x, y, points_up=0.0):
    """The colour of the pixel at a place on the map, or so many points above it."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    across, up = ax.transData.transform((x, y))
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    return tuple(pixels[int(up + points_up * ax.figure.dpi / 72), int(across)] / 255)


def printed(figure):
    """Each piece of text as it comes out."""
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(page := io.StringIO(), format="svg")
    return re.findall(r"<text[^>]*>([^<]*)</text>", page.getvalue())
