"""The time for a map of Chicago-Regional, against matplotlib drawing its bare lines."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bench.harness import data_folder, main, print_table, race
from netpl import examples, plot, traffic

INCHES, DPI = (7.0, 8.2), 150
TRIPS = 1_300_000


def render(draw, layout=None):
    """From an empty figure to its pixels. Encoding a file would add the same to both sides."""
    figure = Figure(INCHES, DPI, layout=layout)
    draw(figure.add_subplot())
    FigureCanvasAgg(figure).draw()


def regional_solution():
    """The network comes without trips. A map takes as long for rough flows as for exact ones."""
    folder = data_folder() / "tntp" / "Chicago-Regional"
    network = traffic.read_tntp(
        folder / "ChicagoRegional_net.tntp", {}, folder / "ChicagoRegional_node.tntp"
    )
    problem = network.changed(trips=examples.gravity_trips(network, TRIPS, seed=1))
    return problem.solve(tol=0.05, unreachable="skip")


def compare(solution):
    links, places = solution.problem.links, solution.problem.coordinates
    lines = np.stack(
        [places.loc[links[end]].to_numpy() for end in ("from_node", "to_node")], axis=1
    )

    def bare_lines(ax):
        ax.add_collection(LineCollection(lines, linewidths=0.5))
        ax.autoscale_view()
        ax.set_aspect("equal")
        ax.set_axis_off()

    contenders = {
        "bare": lambda: render(bare_lines),
        "map": lambda: render(lambda ax: plot.network(solution, ax=ax), layout="compressed"),
    }
    race(contenders, rounds=1)
    best = race(contenders, rounds=7)
    bare, full = best["bare"][0], best["map"][0]
    row = {
        "network": "Chicago-Regional",
        "links": f"{len(links):,}",
        "bare lines (s)": bare,
        "map (s)": full,
        "ratio": full / bare,
        "target": "< 5",
    }
    print_table("A map with widths, colours, lanes and key, against one LineCollection", [row])


if __name__ == "__main__":
    main({"map": lambda options: compare(regional_solution())})
