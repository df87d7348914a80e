"""Studies: closing each of Net6's pipes against the EPANET toolkit, two workers, and memory."""

import tempfile
from contextlib import suppress

import numpy as np
import pandas as pd

from bench.harness import data_folder, in_fresh_process, main, print_table, race
from netpl import studies, traffic, water

PRESSURE = 14.0  # m


def net6():
    return data_folder() / "inp" / "wntr" / "Net6.inp"


def road_network(name):
    folder = data_folder() / "tntp" / name
    return traffic.read_tntp(next(folder.glob("*_net.tntp")), next(folder.glob("*_trips.tntp")))


def toolkit_closures(path, pipes, keep_statuses):
    """The loop that users write, at the model's own accuracy, with flows kept between solves.

    It is quicker still without `initH`, which leaves each solve the statuses of the one before.
    The toolkit cannot close a pipe that has a check valve, so `pipes` has none.
    """
    from bench.water_epanet import Epanet, en

    with Epanet(path) as model:
        project, rows = model.project, {}
        junctions = len(model.nodes) - en.getcount(project, en.TANKCOUNT)
        elevation = model.node_values(en.ELEVATION)[:junctions]
        field = en.STATUS if keep_statuses else en.INITSTATUS

        def pressures():
            if not keep_statuses:
                en.initH(project, en.NOSAVE)
            with suppress(Exception):  # The toolkit's word for an ill-conditioned matrix.
                en.runH(project)
            return (model.node_values(en.HEAD)[:junctions] - elevation) * model.length_unit

        en.openH(project)
        en.initH(project, en.NOSAVE)
        is_sound = pressures() >= PRESSURE
        for pipe in pipes:
            link = en.getlinkindex(project, pipe)
            status = en.getlinkvalue(project, link, field)
            en.setlinkvalue(project, link, field, en.CLOSED)
            rows[pipe] = np.count_nonzero(is_sound & (pressures() < PRESSURE))
            en.setlinkvalue(project, link, field, status)
    return pd.Series(rows)


def pipes(options):
    """Both sides read the file, and count the junctions that each closure takes below 14 m."""
    links = water.read_inp(net6()).links
    ids = links.index[(links["kind"] == "pipe") & ~links["check_valve"]].tolist()

    def ours(chosen=ids):
        return studies.pipe_criticality(water.read_inp(net6()), chosen, pressure=PRESSURE)

    ours(ids[:50])
    loops = {
        "initH before each solve": lambda: toolkit_closures(net6(), ids, False),
        "statuses carried over": lambda: toolkit_closures(net6(), ids, True),
    }
    best = race({"netpl": ours, **loops}, rounds=3, budget=9.0)
    seconds, table = best.pop("netpl")
    affected = table["junctions_below"] + table["junctions_cut_off"]
    rows = [
        {
            "toolkit loop": name,
            "pipes": len(ids),
            "solved by netpl": int((table["status"] == "optimal").sum()),
            "same count": int((counts == affected).sum()),
            "toolkit (s)": peer_seconds,
            "netpl (s)": seconds,
            "ratio": peer_seconds / seconds,
            "target": "≥ 2",
        }
        for name, (peer_seconds, counts) in best.items()
    ]
    print_table("Closing each of Net6's pipes at time 0, on one core", rows)


def workers(options):
    """Starting the processes, sending the problem and keeping the rows are all in the times."""
    network, roads = water.read_inp(net6()), road_network("Anaheim")
    cases = {
        "Net6, every pipe": lambda **how: studies.pipe_criticality(network, **how),
        "Anaheim, every other link": lambda **how: studies.link_criticality(
            roads, roads.links.index[::2], threads=1, **how
        ),
    }
    studies.pipe_criticality(network, network.links.index[:50])
    studies.link_criticality(roads, roads.links.index[::100], threads=1)
    rows = []
    for name, case in cases.items():

        def on(executor, case=case):
            with tempfile.TemporaryDirectory() as folder:
                return case(executor=executor, out=folder)

        best = race({n: lambda n=n: on(n) for n in (None, 1, 2)}, rounds=2, budget=4.0)
        series, one, two = (seconds for seconds, _ in best.values())
        rows.append(
            {
                "study": name,
                "same table": all(table.equals(best[None][1]) for _, table in best.values()),
                "in series (s)": series,
                "one worker (s)": one,
                "two workers (s)": two,
                "ratio to the quicker": min(series, one) / two,
                "target": "≥ 1.6",
            }
        )
    print_table("Two workers against one", rows)


def run_scenarios(kind, count):
    """Close a link and scale the demand in each of `count` scenarios. Return how many solved."""
    problem = water.read_inp(net6()) if kind == "Net6" else road_network(kind)
    options = {} if kind == "Net6" else {"unreachable": "skip", "tol": 1e-6}
    ids = problem.links.index
    scenarios = {
        number: {"closed": [ids[number * 7 % len(ids)]], "demand_factor": 1 + number % 10 / 100}
        for number in range(count)
    }
    with tempfile.TemporaryDirectory() as folder:
        table = studies.run(problem, scenarios, out=folder, **options)
    return int((table["status"] == "optimal").sum())


def memory(options):
    rows = []
    for kind in ("Net6", "Anaheim"):
        run_scenarios(kind, 100)  # Compiling would count as memory.
        (_, few), (solved, many) = (
            in_fresh_process("bench.studies", "run_scenarios", kind, count) for count in (100, 1000)
        )
        rows.append(
            {
                "network": kind,
                "100 scenarios (MB)": few,
                "1,000 scenarios (MB)": many,
                "solved": solved,
                "ratio": many / few,
                "target": "flat",
            }
        )
    print_table("Peak memory of the process", rows)


if __name__ == "__main__":
    main({"pipes": pipes, "workers": workers, "memory": memory})
