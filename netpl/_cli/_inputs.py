"""Recognising the files on a command line, and reading them into one problem."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from netpl._cli._loaded import FLOW, TRAFFIC, WATER, Loaded
from netpl._cli._options import GMNS, Options
from netpl._errors import InputError
from netpl._text._decode import as_path, read_start
from netpl._text._folders import find_file, find_files, only_one

_TNTP, _TRIPS, _NODES, _OLD_FLOWS, _TABLE = "TNTP", "trips", "nodes", "old flows", "table"

# The first that is found in the opening of a file gives its role.
_SIGNS = [
    (WATER, r"^\s*\[(title|junctions|pipes|reservoirs|options)\]"),
    (FLOW, r"^\s*p[ \t]+min[ \t]+\d"),
    (_TRIPS, r"^\s*origin[ \t]+\d+[ \t]*$"),
    (_OLD_FLOWS, r"^[ \t~]*(from[ \t]+to|tail[ \t]+head)[ \t:]+volume[ \t]"),
    (_TNTP, r"^\s*<\s*(number\s+of\s+links|first\s+thru\s+node)"),
    (_TRIPS, r"^\s*(<\s*total\s+od\s+flow|origin[ \t]+\d)"),
    (_NODES, r"\A[\s~]*node\w*[ \t]+x\w*[ \t]+y"),
]
# Failing that, the first that its name matches.
_NAMES = {
    "*.inp": WATER,
    "*.sif": FLOW,
    "*_net.t*": _TNTP,
    "*trips*.tntp": _TRIPS,
    "*node*.tntp": _NODES,
    "*_node*.txt": _NODES,
    "*flow*.tntp": _OLD_FLOWS,
}
_MODEL_FILES = (
    *("*.tntp", "*_net.txt", "*_node*.txt", "*_trips.txt"),
    *("*.inp", "*.min", "*.dimacs", "*.sif"),
)
_TRIP_TABLES = ("*trips*.csv", "*demand*.csv", "*trips*.omx", "*demand*.omx")
_GMNS_TABLES = ("link", "node", "config", "movement", "use_group", "geometry")


def load(inputs: Sequence[Path], options: Options) -> Loaded:
    """Read the problem that files and folders describe, in whatever order they are given."""
    roles: dict[str, list[Path]] = {}
    for role, path in _with_roles([as_path(path) for path in inputs], options):
        roles.setdefault(role, []).append(path)
    if WATER in roles:
        options.check_fit(WATER)
        _check_alone(roles, WATER, "an EPANET model")
        from netpl.water import read_inp

        path = roles[WATER][0]
        return Loaded(WATER, read_inp(path, **options.given("encoding")), (path,))
    if _TNTP in roles or GMNS in roles:
        return _load_traffic(roles, options)
    if _TRIPS in roles:
        raise InputError(f"{roles[_TRIPS][0]} holds trips. Give a TNTP or GMNS network with it")
    options.check_fit(FLOW)
    from netpl._flow._formats import read_flow

    paths = [path for own in roles.values() for path in own]
    problem = read_flow(*paths, encoding=options.encoding)
    files = [file for path in paths for file in (path.iterdir() if os.path.isdir(path) else [path])]
    return Loaded(FLOW, problem, tuple(file for file in files if _is_flow_input(file, paths)))


def _is_flow_input(file: Path, given: list[Path]) -> bool:
    return file in given or file.name.lower() in ("arcs.csv", "edges.csv", "nodes.csv")


def _with_roles(paths: list[Path], options: Options) -> list[tuple[str, Path]]:
    found = []
    for path in paths:
        if os.path.isdir(path):
            found += _in_folder(path, with_trips=len(paths) == 1 and not options.classes)
        elif path.name.lower().removesuffix(".csv") in _GMNS_TABLES and _is_gmns(path.parent):
            found.append((GMNS, path.parent))
        else:
            found.append(
                (_role(path) or (_TNTP if path.suffix.lower() == ".tntp" else _TABLE), path)
            )
    return list(dict.fromkeys(found))


def _is_gmns(folder: Path) -> bool:
    return find_file(folder, "link.csv") is not None


def _in_folder(folder: Path, with_trips: bool) -> list[tuple[str, Path]]:
    if _is_gmns(folder):
        return [(GMNS, folder)]
    if find_file(folder, "arcs.csv", "edges.csv"):
        return [(_TABLE, folder)]
    roles: dict[str | None, list[Path]] = {}
    for path in find_files(folder, *_MODEL_FILES):
        roles.setdefault(_role(path), []).append(path)
    model = next((role for role in (_TNTP, WATER, FLOW) if role in roles), None)
    if model is None:
        raise InputError(
            f"{folder}: this folder has no link.csv or arcs.csv, "
            "and no TNTP, EPANET, DIMACS or SIF network"
        )
    wanted = [model, _NODES] if model == _TNTP else [model]
    if model == _TNTP and with_trips:
        wanted.append(_TRIPS)
        roles.setdefault(_TRIPS, find_files(folder, *_TRIP_TABLES))
    return [(role, path) for role in wanted if (path := only_one(folder, roles.get(role, [])))]


def _role(path: Path) -> str | None:
    """What a file holds, if its opening or its name tells."""
    name = Path(path.name.lower())
    if name.suffix in (".omx", ".h5", ".hdf5"):
        return _TRIPS
    start = re.sub(r"\n\s+", "\n", read_start(path))
    roles = [role for role, sign in _SIGNS if re.search(sign, start, re.I | re.M)]
    if name.suffix == ".csv":
        return _TNTP if _TNTP in roles else None
    return next(iter(roles + [role for like, role in _NAMES.items() if name.match(like)]), None)


def _check_alone(roles: dict[str, list[Path]], role: str, what: str) -> None:
    if others := [path for own in roles.values() for path in own if path != roles[role][0]]:
        raise InputError(f"{roles[role][0]} is {what}, and cannot be solved with {others[0]}")


def _load_traffic(roles: dict[str, list[Path]], options: Options) -> Loaded:
    from netpl import traffic

    network, *others = roles.get(_TNTP, []) + roles.get(GMNS, []) + roles.get(FLOW, [])
    trip_files = roles.get(_TRIPS, []) + roles.get(_TABLE, [])
    nodes = roles.get(_NODES, [])
    others += trip_files[0 if options.classes else 1 :] + nodes[0 if GMNS in roles else 1 :]
    if others:
        raise InputError(
            f"{others[0]} is a file too many: give one network, and one trip file or --classes"
        )
    for path in roles.get(_OLD_FLOWS, []):
        warnings.warn(f"{path} holds link flows, which are not an input", stacklevel=1)
    options.check_fit(TRAFFIC, *({GMNS} & roles.keys()))
    trips: object = next(iter(trip_files), None)
    paths = [path for own in roles.values() for path in own]
    if options.classes:
        from netpl._cli._classes import read_classes

        trips, class_paths = read_classes(options)
        paths += class_paths
    keywords = options.given("toll_factor", "distance_factor", "matrix", "lookup", "encoding")
    if GMNS in roles:
        keywords |= options.given("length_unit", "speed_unit", "use", "trip_ids")
        problem = traffic.read_gmns(network, trips, movements=not options.no_movements, **keywords)
    elif trips is None:
        raise InputError(f"{network} is a network. Give a file of trips with it")
    else:
        problem = traffic.read_tntp(network, trips, next(iter(nodes), None), **keywords)
    return Loaded(TRAFFIC, problem, (*paths, *problem._source.paths))
