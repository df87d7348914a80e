"""The data of a capacity design, and the two bounds on its cost that single scenarios give.

For fixed capacities each scenario is an ordinary flow problem, whose cost is an upper bound. For
tolls in place of the capacities it is one too, and with what the tolls would pay for building, that
is a lower bound.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netpl._arrays import EPSILON, Floats, Ints
from netpl._engine._conjugate import arc_gaps
from netpl._errors import InfeasibleError, InputError, NetplError, UnboundedError
from netpl._flow._checks import working_bounds
from netpl._flow._names import Names
from netpl._flow._problem import FlowProblem
from netpl._flow._solution import FlowSolution
from netpl.costs._packed import ArcCosts, pack
from netpl.decomposition._block import check_vector

if TYPE_CHECKING:
    import networkx as nx

_MOST_TOP_UPS = 60


class Expansion(NamedTuple):
    """The edges whose capacity is chosen. `arcs` has a row per direction and a column per edge."""

    arcs: Ints
    prices: ArcCosts
    least: Floats
    most: Floats

    def load(self, flow: Floats) -> Floats:
        """The capacity that a flow needs on each edge."""
        return flow[self.arcs].max(axis=0)

    def affordable(self, capacity: Floats, tolls: Floats, reach: float) -> Floats:
        """Scale down tolls that, by a rounding error, would pay for building without end."""
        width = np.where(self.most - capacity > reach, reach, 0.0)
        with np.errstate(all="ignore"):
            shares = self.prices.secant(capacity, width) / tolls.sum(axis=0)
        return tolls * np.where((width > 0) & (shares < 1), np.maximum(shares, 0.0), 1.0)

    def least_net_price(self, capacity: Floats, income: Floats, negligible: float) -> float:
        """A lower bound on price − income·capacity over all capacities."""
        noise = 64 * EPSILON * abs(income)
        bounds = self.least, self.most
        falls = arc_gaps(self.prices, capacity, income, bounds, noise, negligible)
        return float((self.prices.value(capacity) - income * capacity - falls).sum())


class Scenario(NamedTuple):
    name: Hashable
    weight: float
    problem: FlowProblem


def read_expansion(graph: nx.Graph, problem: FlowProblem, key: Hashable) -> Expansion:
    """Find the edges that have a price."""
    given = [data.get(key) for *_, data in graph.edges(data=True)]
    edges = np.flatnonzero([price is not None for price in given])
    if not edges.size:
        raise InputError(f"no edge has a {key!r} attribute, so there is no capacity to choose")
    whole = problem._names
    names = replace(
        whole,
        tail=whole.tail[edges],
        head=whole.head[edges],
        arcs=[whole.arcs[e] for e in edges.tolist()],
    )
    prices = pack([given[edge] for edge in edges], edges.size, _describe_price(names, key))
    bounds = working_bounds(np.zeros(edges.size), problem.upper[edges], prices, names)
    arcs = np.array([edges, edges + len(given)] if whole.is_undirected else [edges])
    return Expansion(arcs, prices, *bounds)


def _describe_price(names: Names, key: Hashable) -> Any:
    return lambda edge: f"the {key} of {names.arc(edge)}"


def read_scenarios(problem: FlowProblem, demands: Any, weights: Any) -> list[Scenario]:
    """Make a flow problem of each scenario; an error names the scenario."""
    if not isinstance(demands, Iterable) or isinstance(demands, str):
        raise InputError(f"scenarios must be a list or a dict of demands by node, not {demands!r}")
    named = dict(demands.items() if hasattr(demands, "items") else enumerate(demands))
    if not named:
        raise InputError("scenarios is empty")
    scenarios = []
    for (name, demand), weight in zip(named.items(), _read_weights(weights, named), strict=True):
        try:
            if not hasattr(demand, "items"):
                raise InputError(f"expected a dict of demands by node, not {demand!r}")
            if not weight > 0:
                raise InputError(f"its weight must be above zero, not {weight:g}")
            scenarios.append(Scenario(name, float(weight), problem.changed(demand=demand)))
        except InputError as error:
            raise InputError(f"scenario {name!r}: {error}") from None
    return scenarios


def _read_weights(weights: Any, named: Mapping[Hashable, Any]) -> Floats:
    if weights is None:
        return np.full(len(named), 1 / len(named))
    if hasattr(weights, "items"):
        by_name = dict(weights.items())
        if odd := [name for name in (*named, *by_name) if (name in named) != (name in by_name)]:
            raise InputError(
                f"scenario {odd[0]!r} is in only one of scenarios and scenario_weights"
            )
        weights = [by_name[name] for name in named]
    weights = check_vector("scenario_weights", weights)
    if weights.size != len(named):
        raise InputError(f"scenario_weights has {weights.size} entries for {len(named)} scenarios")
    return weights


def serve(
    shared: tuple[list[Scenario], Expansion], task: tuple[int, Floats, float]
) -> FlowSolution | NetplError:
    """Route one scenario within the capacities, topped up for as long as they fall short."""
    (scenarios, expansion), (index, capacity, tol) = shared, task
    name, _, problem = scenarios[index]
    upper, top_up = problem.upper.copy(), EPSILON * capacity.max()
    capacity = np.maximum(capacity, expansion.load(problem._network.lower))
    for attempt in range(_MOST_TOP_UPS + 1):
        upper[expansion.arcs] = limits = np.minimum(capacity + top_up * attempt, expansion.most)
        try:
            return problem.changed(upper=upper).solve(tol=tol, strict=False)
        except (InfeasibleError, UnboundedError) as error:
            is_final = attempt == _MOST_TOP_UPS or (limits == expansion.most).all()
            if isinstance(error, UnboundedError) or is_final:
                error.args = (f"scenario {name!r}: {error}",)
                return error
            top_up = max(2 * top_up, error.shortfall or 0.0)
    raise AssertionError("the last attempt returns")


def bound_with_tolls(
    shared: tuple[list[Scenario], Expansion], task: tuple[int, Floats, float]
) -> float:
    """A lower bound on one scenario's weighted cost plus the tolls that it pays."""
    (scenarios, expansion), (index, tolls, tol) = shared, task
    _, weight, problem = scenarios[index]
    linear = problem._cost.arcs.linear.copy()
    linear[expansion.arcs] += tolls / weight
    upper = problem.upper.copy()
    upper[expansion.arcs] = expansion.most
    tolled = copy.copy(problem)
    tolled._set_data(
        problem.demand, replace(problem._cost.arcs, linear=linear), problem.lower, upper
    )
    try:
        return weight * tolled.solve(tol=tol, strict=False).lower_bound
    except UnboundedError:
        return -np.inf
