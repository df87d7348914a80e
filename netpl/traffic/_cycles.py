"""Finds where each commodity could shift flow to a cheaper route.

An arc that carries a commodity's flow but is not in its shortest-path tree closes a cycle. One
segment of the cycle runs back from that arc along the largest flows, until it meets the tree's
path to the arc's head. The other segment is the rest of that path. If the walk back meets itself,
it has found a loop of flow: a cycle whose other segment is empty.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netpl._arrays import Bools, Ints
from netpl._jit import kernel, leaf
from netpl.traffic._flows import Commodities, Network, OriginFlows, find_slot, search_block
from netpl.traffic._hierarchy import Indices
from netpl.traffic._lanes import LANES
from netpl.traffic._shortest import Metric, Trees, find_parents

# A range of `Cycles.slots`. Segments with the same arcs have the same key.
SEGMENT = np.dtype(
    [("key", np.uint64)] + [(name, np.uint32) for name in ("begin", "end", "vehicle_class", "next")]
)

# What a commodity has at a node: its largest inflow, and where the last walk to pass had got to.
NODE = np.dtype(
    [("inflow", np.float64), ("walk", np.int64), ("main_arc", np.uint32), ("step", np.int32)]
)

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


class Cycles(NamedTuple):
    """Segments 2i and 2i + 1 make cycle i. `used` counts the segments and the slots."""

    segments: NDArray
    slots: Indices
    used: NDArray


USED = np.dtype([("segments", np.int64), ("slots", np.int64), ("walks", np.int64)])


class WalkSpace(NamedTuple):
    """Working space for `find_cycles`."""

    nodes: NDArray
    slot_of: Indices
    closing: Indices
    flow_side: Indices
    tree_side: Indices


class Search(NamedTuple):
    """What to look for. A cycle is skipped if its arc's flow × detour is below `least_excess`."""

    metric: Metric
    longest: float
    least_excess: float
    vehicle_class: int
    unmade_arc: Ints


@kernel
def find_cycles(
    network: Network,
    task: Search,
    commodities: Commodities,
    members: Indices,
    trees: Trees,
    flows: OriginFlows,
    space: WalkSpace,
    cycles: Cycles,
    cramped: Bools,
) -> int:
    """Append the members' cycles, giving new arcs a slot in `flows` and dropping empty slots.

    Return how many members are done, which is fewer than all if `cycles` is full. Members whose
    lists had no room for some cycle are marked as cramped.
    """
    sources = np.empty(LANES, np.uint32)
    used = cycles.used[0]
    for first in range(0, len(members), LANES):
        block = members[first : first + LANES]
        search_block(network, task.metric, commodities, block, sources, trees)
        find_parents(network.tail, network.head, task.metric, trees)
        for lane in range(len(block)):
            commodity = block[lane]
            before = used["segments"], used["slots"]
            count = _survey(network, task, flows, commodity, trees, lane, space)
            if len(task.unmade_arc):
                count = _add_unmade(task, commodities, commodity, space, count)
            for arc in space.closing[:count]:
                used["walks"] += 1
                begin, end, length = _walk(network, task, arc, trees, lane, space, used["walks"])
                if end < 0:
                    flows.flow[space.slot_of[space.flow_side[begin]]] = 0.0
                elif flows.end[commodity] + length + 1 > flows.start[commodity + 1]:
                    cramped[commodity] = True
                elif end > begin:
                    needed = used["slots"] + end - begin + length
                    if needed > len(cycles.slots) or used["segments"] == len(cycles.segments):
                        used["segments"], used["slots"] = before
                        return first + lane
                    for arcs in (space.flow_side[begin:end], space.tree_side[:length]):
                        _record(cycles, arcs, flows, commodity, space.slot_of, task.vehicle_class)
    return len(members)


@leaf
def _survey(
    network: Network,
    task: Search,
    flows: OriginFlows,
    commodity: int,
    trees: Trees,
    lane: int,
    space: WalkSpace,
) -> int:
    """Index a commodity's flows by arc and node, and list the arcs that close a cycle."""
    nodes, closing, arc_cost = space.nodes, space.closing, task.metric.arc_cost
    for node in range(len(nodes)):
        nodes[node]["inflow"] = 0.0
    kept, count = flows.start[commodity], 0
    for slot in range(flows.start[commodity], flows.end[commodity]):
        arc, flow = flows.arc[slot], flows.flow[slot]
        if flow == 0.0:
            continue
        flows.arc[kept], flows.flow[kept], space.slot_of[arc] = arc, flow, kept
        kept = np.uint32(kept + 1)
        head = network.head[arc]
        if flow > nodes[head]["inflow"] and arc < len(arc_cost):
            nodes[head]["inflow"], nodes[head]["main_arc"] = flow, arc
        closing[np.uint32(count)] = arc
        count += trees.parent[head, lane] != arc
    flows.end[commodity] = kept

    wanted = 0
    for arc in closing[:count]:
        excess = np.inf
        if arc < len(arc_cost):
            saving = (
                trees.distance[network.head[arc], lane] - trees.distance[network.tail[arc], lane]
            )
            excess = (arc_cost[arc] - saving) * flows.flow[space.slot_of[arc]]
        closing[wanted] = arc
        wanted += excess >= task.least_excess
    return wanted


@leaf
def _add_unmade(
    task: Search, commodities: Commodities, commodity: int, space: WalkSpace, count: int
) -> int:
    """List each elastic pair that makes trips, past the last arc, to weigh not making them."""
    for pair in range(commodities.pair_start[commodity], commodities.pair_start[commodity + 1]):
        arc = task.unmade_arc[pair]
        if arc >= 0 and space.nodes[commodities.sink[pair]]["inflow"] > 0.0:
            space.closing[count], count = len(space.slot_of) + arc, count + 1
    return count


@leaf
def _walk(
    network: Network, task: Search, arc: int, trees: Trees, lane: int, space: WalkSpace, walk: int
) -> tuple[int, int, int]:
    """Trace the cycle of an arc. Return its range of `flow_side` and its length in `tree_side`.

    An end of −1 means that the arc at the range's start has only rounding error, from nowhere.
    """
    nodes, distance = space.nodes, trees.distance
    steps = tree_steps = 0
    if arc >= len(space.slot_of):
        # The other segment is the pair's arc of trips not made, straight from the source.
        arc = np.uint32(arc - len(space.slot_of))
        space.tree_side[0], tree_steps = arc, 1
        node, tree_node = network.head[arc], network.tail[arc]
    else:
        space.flow_side[0], steps = arc, 1
        node, tree_node = network.tail[arc], network.head[arc]
        if not distance[tree_node, lane] <= task.longest:
            return 0, 0, 0
    nodes[tree_node]["walk"], nodes[tree_node]["step"] = walk, tree_steps
    while True:
        # Distances fall along the tree's path, so it need only be marked as far as this node's.
        while distance[tree_node, lane] > distance[node, lane]:
            parent = trees.parent[tree_node, lane]
            space.tree_side[np.uint32(tree_steps)], tree_steps = parent, tree_steps + 1
            tree_node = network.tail[parent]
            nodes[tree_node]["walk"], nodes[tree_node]["step"] = walk, tree_steps
        here = nodes[node]
        if here["walk"] == walk:
            return (0, steps, here["step"]) if here["step"] >= 0 else (~here["step"], steps, 0)
        if here["inflow"] == 0.0:
            return steps - 1, -1, 0
        here["walk"], here["step"] = walk, ~steps
        space.flow_side[np.uint32(steps)], steps = here["main_arc"], steps + 1
        node = network.tail[here["main_arc"]]


@leaf
def _record(
    cycles: Cycles,
    arcs: Indices,
    flows: OriginFlows,
    commodity: int,
    slot_of: Indices,
    vehicle_class: int,
) -> None:
    used = cycles.used[0]
    segment, end = cycles.segments[used["segments"]], used["slots"]
    key = np.uint64(vehicle_class)
    for arc in arcs:
        cycles.slots[np.uint64(end)] = find_slot(flows, commodity, slot_of, arc)
        end += 1
        key = (key + np.uint64(arc) + np.uint64(1)) * _SCRAMBLE
        key ^= key >> np.uint64(29)
    segment["key"], segment["vehicle_class"] = key, vehicle_class
    segment["begin"], segment["end"] = used["slots"], end
    used["segments"] += 1
    used["slots"] = end
