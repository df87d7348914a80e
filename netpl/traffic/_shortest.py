"""Shortest paths from several origins at once, by sweeping a hierarchy's edges."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netpl._arrays import Floats
from netpl._jit import kernel, leaf
from netpl.traffic._hierarchy import Hierarchy, Indices
from netpl.traffic._lanes import LANES, adopt, relax


class Metric(NamedTuple):
    """The cost of each arc, infinite if it may not be used, and of each edge of the hierarchy."""

    arc_cost: Floats
    up_cost: Floats
    down_cost: Floats


class Trees(NamedTuple):
    """The last search: a row per node and a lane per origin. `reached` is working space."""

    distance: Floats
    parent: Indices
    reached: NDArray[np.uint8]


def new_trees(node_count: int) -> Trees:
    """Make room for searches, with each row of distances on one cache line."""
    space = np.empty((node_count + 1) * LANES)
    skip = -space.__array_interface__["data"][0] % 64 // 8
    distance = space[skip : skip + node_count * LANES].reshape(node_count, LANES)
    return Trees(distance, np.zeros((node_count, LANES), np.uint32), np.zeros(node_count, np.uint8))


def new_metric(hierarchy: Hierarchy, arc_cost: Floats, grid: float = 0.0) -> Metric:
    """Weigh the hierarchy's edges. The metric takes over `arc_cost`, rounding it up to any grid."""
    metric = Metric(arc_cost, np.empty(len(hierarchy.up_head)), np.empty(len(hierarchy.down_head)))
    _weigh_edges(hierarchy, metric, grid, np.empty(len(hierarchy.up_start)))
    return metric


def tree_metric(hierarchy: Hierarchy, arc_cost: Floats, longest: float = 0.0) -> Metric:
    """A metric in which to find trees, as far as the distance `longest` if that is given.

    Its costs lie on a grid on which such distances add exactly. So an arc is on a shortest path
    just if an equality holds, and no loop is free.
    """
    longest = longest or float(arc_cost.sum(where=arc_cost < np.inf)) or 1.0
    return new_metric(hierarchy, arc_cost, math.ulp(2.0 * longest))


@kernel
def _weigh_edges(hierarchy: Hierarchy, metric: Metric, grid: float, best: Floats) -> None:
    """Eliminate a row at a time. `best` is the least cost from the row's node to each other."""
    arc_cost, up_cost, down_cost = metric
    up_start, up_head, down_head = hierarchy.up_start, hierarchy.up_head, hierarchy.down_head
    if grid > 0.0:
        for arc in range(len(arc_cost)):
            arc_cost[arc] = (np.floor(arc_cost[arc] / grid) + 1.0) * grid
    for node in range(len(up_start) - 1):
        ups = range(up_start[node], up_start[node + 1])
        downs = range(hierarchy.down_start[node], hierarchy.down_start[node + 1])
        for edge in ups:
            best[up_head[edge]] = np.inf
        for edge in downs:
            best[down_head[edge]] = np.inf
        for place in range(hierarchy.out_start[node], hierarchy.out_start[node + 1]):
            _lower(best, hierarchy.out_head[place], arc_cost[hierarchy.out_arc[place]])
        for edge in downs:
            middle = down_head[edge]
            down_cost[edge] = so_far = best[middle]
            for onward in range(up_start[middle], up_start[middle + 1]):
                _lower(best, up_head[onward], so_far + up_cost[onward])
        for edge in ups:
            up_cost[edge] = best[up_head[edge]]


@leaf
def _lower(best: Floats, node: int, offer: float) -> None:
    known = best[node]
    best[node] = offer if offer < known else known


@kernel
def search(hierarchy: Hierarchy, metric: Metric, sources: Indices, trees: Trees) -> None:
    """Find the distances from up to LANES sources."""
    distance, _, reached = trees
    for node in range(len(reached)):
        reached[node] = 0
        for lane in range(LANES):
            distance[node, lane] = np.inf
    for lane in range(len(sources)):
        distance[sources[lane], lane] = 0.0
        reached[sources[lane]] = 1
    first, changed = 0, True
    while changed:
        changed = False
        for node in range(first, len(reached)):
            if reached[node]:
                for edge in range(hierarchy.up_start[node], hierarchy.up_start[node + 1]):
                    head = hierarchy.up_head[edge]
                    changed |= relax(distance, node, head, metric.up_cost[edge])
                    reached[head] = 1
        first = hierarchy.core_start
    tails, heads, costs = hierarchy.down_tail, hierarchy.down_head, metric.down_cost
    for step in range(len(costs)):
        edge = np.uint32(len(costs) - 1 - step)
        relax(distance, tails[edge], heads[edge], costs[edge])


@kernel
def find_parents(tail: Indices, head: Indices, metric: Metric, trees: Trees) -> None:
    """After a search on a rounded metric, find the arc by which each node is reached."""
    for arc in range(len(metric.arc_cost)):
        adopt(trees.distance, tail[arc], head[arc], metric.arc_cost[arc], trees.parent, arc)
