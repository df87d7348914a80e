"""Turns the arguments of a flow problem into checked arrays."""

import math
from collections.abc import Callable, Mapping, Set, Sized
from typing import Any

import numpy as np

from netpl._arrays import Bools, Floats, Ints32
from netpl._engine._feasibility import Cut, rounding_of
from netpl._engine._forest import components
from netpl._engine._network import Network
from netpl._errors import InputError
from netpl._flow._names import Names
from netpl.costs._base import real_array
from netpl.costs._packed import ArcCosts

# OR-Tools numbers its arcs in 32 bits, and is given up to four for each of ours.
MOST_ARCS = 2**28
# Products of two data must stay finite. A bound beyond this is no bound.
LARGEST = 1e100
# Black boxes that are infinite on a bound are kept this share inside it.
_POLE_MARGIN = 1e-9


def as_numbers(name: str, values: Any, count: int | None, place: Callable[[int], str]) -> Floats:
    """A fresh float array of `count` entries, from as many numbers or from one."""
    try:
        array = real_array(values)
    except (TypeError, ValueError, OverflowError):
        raise InputError(_why_not_numbers(name, values, place)) from None
    if array.ndim == 0 and count is not None:
        array = np.full(count, array)
    if array.ndim != 1 or count not in (None, len(array)):
        wanted = "a sequence of numbers" if count is None else f"one number, or {count}"
        raise InputError(f"{name} must be {wanted}: its shape is {array.shape}")
    refuse(np.isnan(array), lambda entry: f"{place(entry)}: {name} is NaN or missing")
    return array


def _why_not_numbers(name: str, values: Any, place: Callable[[int], str]) -> str:
    for entry, value in enumerate(values if isinstance(values, list | tuple) else ()):
        try:
            float(value)
        except (TypeError, ValueError, OverflowError):
            return f"{place(entry)}: {name} must be a number, not {value!r}"
    return f"{name} must be numbers, not {type(values).__name__}"


def count_of(values: Any) -> int | None:
    """The length of a sequence or array, or None for anything else."""
    is_listed = isinstance(values, Sized) and not isinstance(values, str | Mapping | Set)
    return len(values) if is_listed and getattr(values, "shape", None) != () else None


def refuse(is_faulty: Bools, message: Callable[[int], str]) -> None:
    """Raise for the first faulty entry, and count the rest."""
    if is_faulty.any():
        others = np.count_nonzero(is_faulty) - 1
        suffix = f" (and {others:,} more like it)" if others else ""
        raise InputError(message(int(np.argmax(is_faulty))) + suffix)


def as_node_numbers(name: str, values: Any, count: int | None, node_count: int) -> Ints32:
    if count_of(values) is None:
        raise InputError(f"{name} must list a node number for each arc, not {values!r}")
    numbers = as_numbers(name, values, count, "arc {}".format)
    if max(len(numbers), node_count) > MOST_ARCS:
        raise InputError(f"a network may have at most {MOST_ARCS:,} nodes and as many arcs")
    refuse(
        (numbers < 0) | (numbers >= node_count) | (numbers != np.floor(numbers)),
        lambda arc: (
            f"arc {arc}: {name} is {numbers[arc]:g}, but demand has nodes 0 to {node_count - 1}"
        ),
    )
    return numbers.astype(np.int32)


def check_demand(demand: Floats, names: Names) -> None:
    refuse(
        np.abs(demand) > LARGEST,
        lambda node: f"{names.node(node)}: demand is {demand[node]:g}; the limit is {LARGEST:g}",
    )
    total = math.fsum(demand[demand != 0])
    if abs(total) > rounding_of(demand):
        raise InputError(
            f"demands must add up to zero, not {total:.6g}: nodes ask for "
            f"{demand[demand > 0].sum():.12g} and supply {abs(demand[demand < 0].sum()):.12g}"
        )


def working_bounds(
    lower: Floats, upper: Floats, costs: ArcCosts, names: Names
) -> tuple[Floats, Floats]:
    """The bounds as the solver sees them: within the costs' domains, where they are finite."""
    refuse(
        (lower > upper) | (lower > LARGEST) | (upper < -LARGEST),
        lambda arc: (
            f"{names.arc(arc)}: nothing lies between its lower bound {lower[arc]:g} and "
            f"its upper bound {upper[arc]:g}"
        ),
    )
    least = np.maximum(np.where(lower < -LARGEST, -np.inf, lower), costs.lower)
    most = np.minimum(np.where(upper > LARGEST, np.inf, upper), costs.upper)
    refuse(
        least > most,
        lambda arc: (
            f"{names.arc(arc)}: its cost is defined from {costs.lower[arc]:g} to "
            f"{costs.upper[arc]:g}, outside its bounds {lower[arc]:g} and {upper[arc]:g}"
        ),
    )
    return _off_the_poles(least, most, costs) if costs.is_black_box.any() else (least, most)


def _off_the_poles(lower: Floats, upper: Floats, costs: ArcCosts) -> tuple[Floats, Floats]:
    ends = np.abs(np.concatenate([lower, upper]))
    size = ends[(ends > 0) & (ends < np.inf)].min(initial=1.0)
    rest, moved = np.clip(0.0, lower, upper), []
    for bound, inwards in ((lower, 1.0), (upper, -1.0)):
        end = np.where(np.isfinite(bound), bound, rest)
        # Far from zero, an infinite value is more likely an overflow than a pole; both need care.
        is_pole = (costs.value(end) == np.inf) & np.isfinite(bound) & (lower < upper)
        margin = _POLE_MARGIN * np.where(end == 0, _POLE_MARGIN * size, np.abs(end))
        moved.append(np.where(is_pole, end + inwards * margin, bound))
    return moved[0], np.maximum(*moved)


def balanced_by_component(network: Network) -> Network:
    """Take each component's rounding off its largest demand. More than rounding raises `Cut`."""
    demand = network.demand
    root = components(network.tail, network.head, np.abs(demand))
    total = np.bincount(root, demand, len(demand))
    for leader in np.argsort(-total)[: np.count_nonzero(total > 0)]:
        nodes = np.flatnonzero(root == leader)
        if (shortfall := math.fsum(demand[nodes])) > rounding_of(demand[nodes]):
            raise Cut(nodes, shortfall)
        if total[leader] <= rounding_of(demand):
            break
    return network._replace(demand=demand - total)


def whole_network(network: Network, names: Names) -> Network:
    """Check that the data suit integer flows, and round the bounds inwards."""
    demand, lower, upper = network.demand, np.ceil(network.lower), np.floor(network.upper)
    refuse(
        demand != np.rint(demand),
        lambda node: f"{names.node(node)}: integer=True needs a whole demand, not {demand[node]:g}",
    )
    refuse(lower > upper, lambda arc: f"{names.arc(arc)}: no whole flow lies within its bounds")
    whole = network._replace(lower=lower, upper=upper)
    if np.abs(demand).sum() + np.abs(whole.rest_flow()).sum() > 2.0**50:
        raise InputError("integer=True needs the demands and forced flows to add up to under 2^50")
    return whole
