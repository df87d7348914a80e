"""Seeded graphs for the network front ends."""

import networkx as nx
import numpy as np

from netpl import costs

CURVES = {
    "linear": lambda size: size,
    "quadratic": lambda size: costs.Quadratic(0.1 * size, 0.2),
    "kinked": lambda size: costs.PiecewiseLinear([0, 1, 2.5, 90], [0, 0, size, 200 * size]),
    "entropy": lambda size: costs.Entropy(0.3 * size),
    "delay": lambda size: costs.Delay(12 + 4 * size),
    "custom": lambda size: costs.Custom(lambda x: size * np.maximum(x - 1, 0) ** 1.5),
}


def demands(graph, rng):
    drawn = 2 * rng.normal(size=len(graph))
    return dict(zip(graph, drawn - drawn.mean(), strict=True))


def grid(seed, side=3, cost="linear", kind=nx.DiGraph):
    """A square grid with demands, in which every other edge has a cost of the given family."""
    rng = np.random.default_rng(seed)
    graph = kind(nx.grid_2d_graph(side, side))
    nx.set_node_attributes(graph, demands(graph, rng), "demand")
    for number, (*_, data) in enumerate(graph.edges(data=True)):
        data["weight"] = rng.uniform(0.5, 2)
        if number % 2:
            data["cost"] = CURVES[cost](rng.uniform(0.5, 2))
        if number % 5 == 0:
            data["capacity"] = rng.uniform(4, 8)
    return graph


def design_case(seed, price="quadratic", count=3, **shape):
    """A grid in which every third edge has a price, and scenarios for it."""
    rng = np.random.default_rng([seed, 1])
    graph = grid(seed, **shape)
    for *_, data in list(graph.edges(data=True))[::3]:
        data["weight"] /= 10
        data["price"] = CURVES[price](rng.uniform(0.2, 1))
    return graph, [demands(graph, rng) for _ in range(count)]
