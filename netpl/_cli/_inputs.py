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
from netpl._text._folders import find_file

_TNTP, _TRIPS, _NODES, _OLD_FLOWS, _TABLE = "TNTP", "trips", "nodes", "old flows", "table"

# The first that is found in the opening of a file gives its role.
_SIGNS = {
    WATER: r"^\s*\[(title|junctions|pipes|reservoirs|options)\]",
    _TNTP: r"^\s*<\s*(number\s+of\s+links|first\s+thru\s+node)",
    _TRIPS: r"^\s*(<\s*total\s+od\s+flow|origin[ \t]+\d)",
    _NODES: r"\A[\s~]*node[ \t]+x[ \t]+y\b",
    _OLD_FLOWS: r"\A[\s~]*from[ \t]+to[ \t]+volume[ \t]+cost",
}
_NAMES = {
    "*.inp": WATER,
    "*.omx": _TRIPS,
    "*.h5": _TRIPS,
    "*.hdf5": _TRIPS,
    "*_net.tntp": _TNTP,
    "*_node*.tntp": _NODES,
    "*_trips.tntp": _TRIPS,
}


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
        elif path.name.lower() in ("link.csv", "node.csv") and _is_gmns(path.parent):
            found.append((GMNS, path.parent))
        else:
            found.append((_role(path), path))
    return list(dict.fromkeys(found))


def _is_gmns(folder: Path) -> bool:
    return find_file(folder, "link.csv") is not None


def _in_folder(folder: Path, with_trips: bool) -> list[tuple[str, Path]]:
    if _is_gmns(folder):
        return [(GMNS, folder)]
    if find_file(folder, "arcs.csv", "edges.csv"):
        return [(_TABLE, folder)]
    patterns = {_TNTP: "*_net.t*", _NODES: "*_node*.t*"}
    if with_trips:
        patterns[_TRIPS] = "*_trips.t*"
    found = {role: path for role, name in patterns.items() if (path := find_file(folder, name))}
    if not found and (model := find_file(folder, "*.inp")):
        return [(WATER, model)]
    if _TNTP not in found:
        raise InputError(f"{folder}: this folder has no link.csv, arcs.csv, *_net.tntp or *.inp")
    return list(found.items())


def _role(path: Path) -> str:
    name = Path(path.name.lower())
    if named := next((role for pattern, role in _NAMES.items() if name.match(pattern)), None):
        return named
    start = re.sub(r"\n\s+", "\n", read_start(path))
    found = (role for role, sign in _SIGNS.items() if re.search(sign, start, re.I | re.M))
    role = next(found, _TNTP if name.suffix == ".tntp" else _TABLE)
    return _TABLE if name.suffix == ".csv" and role != _TNTP else role


def _check_alone(roles: dict[str, list[Path]], role: str, what: str) -> None:
    if others := [path for own in roles.values() for path in own if path != roles[role][0]]:
        raise InputError(f"{roles[role][0]} is {what}, and cannot be solved with {others[0]}")


def _load_traffic(roles: dict[str, list[Path]], options: Options) -> Loaded:
    from netpl import traffic

    network, *others = roles.get(_TNTP, []) + roles.get(GMNS, [])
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
