"""A Newton step across all choices at once, by conjugate gradients.

Sweeps crawl where choices share steep links, since each shift undoes its neighbours'. This step
minimises the quadratic model in all of them together. A choice that runs out of flow is frozen
there, and the iteration goes on with the others.
"""

import numpy as np
from numpy.typing import NDArray

from netpl._arrays import Floats
from netpl._jit import kernel, leaf
from netpl.traffic._choices import NONE, Choices, available, compare, move_members, move_totals

# One unknown: the flow to move off a choice's even side. `scale` is zero once it is frozen.
UNKNOWN = np.dtype(
    [("side", np.int64)]
    + [
        (name, np.float64)
        for name in ("excess", "residual", "scale", "direction", "step", "least", "most", "moved")
    ]
)

# The model's change of flow on an arc along the direction, and of price so far.
CHANGE = np.dtype([(name, np.float64) for name in ("direction", "price")])

_AMPLE = 1e4  # Flow for this many of a choice's own Newton steps is taken to be enough.


@leaf
def _flow_on(choices: Choices, side: int, enough: float) -> float:
    total, member = 0.0, choices.sides[side]["first"]
    choices.sides[side]["cursor"] = NONE
    while member != NONE and total <= enough:
        if total == 0.0:
            choices.sides[side]["cursor"] = member
        total += available(choices, member)
        member = choices.segments[member]["next"]
    return total


@kernel
def list_unknowns(choices: Choices, unknowns: NDArray, enough: float) -> int:
    """List the choices that are free to move. Return their number."""
    count = 0
    for side in range(0, len(choices.sides), 2):
        excess, slope = compare(choices, side)
        dearer = side + (excess < 0.0)
        forward = _flow_on(choices, dearer, enough)
        if forward > 0.0 and slope > 0.0:
            unknown = unknowns[count]
            unknown["side"], unknown["excess"], unknown["scale"] = dearer, abs(excess), 1.0 / slope
            unknown["most"], unknown["least"] = forward, -_flow_on(choices, dearer ^ 1, enough)
            unknown["residual"], unknown["direction"] = abs(excess), 0.0
            unknown["step"], unknown["moved"] = 0.0, 0.0
            count += 1
    return count


@leaf
def _spread(choices: Choices, side: int, amount: float, values: Floats) -> None:
    """Add to `values` the change in arc flows from moving an amount off a side."""
    losing, gaining = choices.sides[side], choices.sides[side ^ 1]
    for place in range(losing["begin"], losing["end"]):
        values[choices.arcs[place]] -= amount
    for place in range(gaining["begin"], gaining["end"]):
        values[choices.arcs[place]] += amount


@leaf
def _difference(choices: Choices, side: int, values: Floats) -> float:
    one, other = choices.sides[side], choices.sides[side ^ 1]
    plus = minus = 0.0
    for place in range(one["begin"], one["end"]):
        plus += values[choices.arcs[place]]
    for place in range(other["begin"], other["end"]):
        minus += values[choices.arcs[place]]
    return plus - minus


@kernel
def solve_model(
    choices: Choices,
    unknowns: NDArray,
    iterations: int,
    target: float,
    damping: float,
    slope: Floats,
    flow_change: Floats,
    price_change: Floats,
) -> int:
    """Set each unknown's step. `flow_change` and `price_change` must come in as zeros."""
    norm = momentum = 0.0
    for unknown in unknowns:
        norm += unknown["residual"] ** 2 * unknown["scale"]
    goal = target * target * norm
    for iteration in range(iterations):
        descent = curvature = 0.0
        for unknown in unknowns:
            if unknown["scale"] > 0.0:
                direction = unknown["residual"] * unknown["scale"] + momentum * unknown["direction"]
                unknown["direction"] = direction
                descent += direction * unknown["residual"]
                curvature += damping * direction * direction / unknown["scale"]
                _spread(choices, unknown["side"], direction, flow_change)
        for arc in range(len(slope)):
            curvature += slope[arc] * flow_change[arc] * flow_change[arc]
        if not curvature > 0.0:
            return iteration
        length = descent / curvature
        for unknown in unknowns:
            if unknown["scale"] > 0.0:
                free = unknown["step"] + length * unknown["direction"]
                held = unknown["most"] if free > unknown["most"] else free
                held = unknown["least"] if free < unknown["least"] else held
                unknown["step"] = held
                if held != free:
                    unknown["scale"] = 0.0
                    _spread(choices, unknown["side"], (held - free) / length, flow_change)
        for arc in range(len(slope)):
            price_change[arc] += length * slope[arc] * flow_change[arc]
            flow_change[arc] = 0.0
        previous, norm, overlap = norm, 0.0, 0.0
        for unknown in unknowns:
            if unknown["scale"] > 0.0:
                residual = unknown["excess"] + _difference(choices, unknown["side"], price_change)
                residual -= damping * unknown["step"] / unknown["scale"]
                norm += residual * residual * unknown["scale"]
                overlap += residual * unknown["residual"] * unknown["scale"]
                unknown["residual"] = residual
        if norm <= goal:
            return iteration
        momentum = (norm - overlap) / previous if norm > overlap else 0.0
    return iterations


@kernel
def move_towards(choices: Choices, unknowns: NDArray, share: float) -> tuple[float, float]:
    """Move flow until each unknown has made this share of its step, as far as flows allow.

    Return the objective's slope along the whole move, at its start and at its end.
    """
    for _ in range(2):  # One choice's move may free the flow that an earlier one lacked.
        for unknown in unknowns:
            wanted = share * unknown["step"] - unknown["moved"]
            if abs(wanted) > 1e-9 * abs(unknown["step"]):
                side = unknown["side"] ^ (wanted < 0.0)
                moved = move_members(choices, side, abs(wanted))
                move_totals(choices, side, moved)
                unknown["moved"] += moved if wanted > 0.0 else -moved
    start = end = 0.0
    for unknown in unknowns:
        start -= unknown["moved"] * unknown["excess"]
        end -= unknown["moved"] * compare(choices, unknown["side"])[0]
    return start, end
