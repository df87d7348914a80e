"""Start-up time of the command line, beside that of importing what it stands on."""

import os
import subprocess
import sys
import tempfile

from bench.harness import data_folder, main, print_table, race, timed

NETPL = [sys.executable, "-m", "netpl"]


def run(command, **variables):
    """Run a command in a new process, and return what it printed to stderr."""
    environment = {**os.environ, **variables}
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stderr


def sioux_falls():
    folder = data_folder() / "tntp" / "SiouxFalls"
    return [*NETPL, "solve", folder / "SiouxFalls_net.tntp", folder / "SiouxFalls_trips.tntp"]


def against_imports(title, command, modules):
    """Race a command against importing some modules."""
    run(command)
    floor = [sys.executable, "-c", f"import {modules}"]
    best = race({"netpl": lambda: run(command), "floor": lambda: run(floor)}, rounds=10)
    (seconds, printed), (floor_seconds, _) = best["netpl"], best["floor"]
    row = {
        "netpl (s)": seconds,
        f"import {modules} (s)": floor_seconds,
        "ratio": seconds / floor_seconds,
        "target": "< 2",
        "compiles": "yes" if "compiling" in printed else "no",
    }
    print_table(title, [row])


def show_help(_):
    against_imports("netpl --help", [*NETPL, "--help"], "numpy")


def second_run(_):
    against_imports("A second run on Sioux Falls", sioux_falls(), "numba, pandas")


def first_run(_):
    with tempfile.TemporaryDirectory() as cache:
        seconds, first = timed(lambda: run(sioux_falls(), NUMBA_CACHE_DIR=cache))
        second = run(sioux_falls(), NUMBA_CACHE_DIR=cache)
    row = {
        "seconds": seconds,
        "target": "≤ 20",
        "says it is compiling": "yes" if "compiling" in first else "no",
        "the next run compiles": "yes" if "compiling" in second else "no",
    }
    print_table("The first run on Sioux Falls, with no compiled kernels", [row])


if __name__ == "__main__":
    main({"help": show_help, "second": second_run, "first": first_run})
