"""Vector instructions that take one step of a shortest-path search for several origins at once.

A table has a row per node and a column, or lane, per origin. Numba does not vectorise so short a
loop, so these two are written in LLVM's portable vector types.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

LANES = 8


def _row(context: Any, builder: Any, kind: Any, table: Any, row: Any) -> Any:
    """Point at a row of a C-ordered table, as one vector."""
    data = context.make_array(kind)(context, builder, table).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


def _spread(builder: Any, value: Any) -> Any:
    vector = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(ir.IntType(32), LANES)(None))


def _compare(context: Any, builder: Any, kind: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """Return the distances by way of an arc, those now at its head, and where the latter are."""
    distance, tail, head, cost = arguments[:4]
    at_tail = builder.load(_row(context, builder, kind, distance, tail), align=8)
    head_row = _row(context, builder, kind, distance, head)
    return builder.fadd(at_tail, _spread(builder, cost)), builder.load(head_row, align=8), head_row


@intrinsic
def _relax(typing: Any, distance: Any, tail: Any, head: Any, cost: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        offered, known, head_row = _compare(context, builder, distance, arguments)
        shorter = builder.fcmp_ordered("<", offered, known)
        builder.store(builder.select(shorter, offered, known), head_row, align=8)
        bits = builder.bitcast(shorter, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return numba.boolean(distance, numba.int64, numba.int64, numba.float64), generate


@intrinsic
def _adopt(
    typing: Any, distance: Any, tail: Any, head: Any, cost: Any, parent: Any, arc: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        offered, known, _ = _compare(context, builder, distance, arguments)
        tight = builder.fcmp_ordered("==", offered, known)
        row = _row(context, builder, parent, arguments[4], arguments[2])
        chosen = builder.select(tight, _spread(builder, arguments[5]), builder.load(row, align=4))
        builder.store(chosen, row, align=4)
        return context.get_dummy_value()

    kinds = distance, numba.int64, numba.int64, numba.float64, parent, numba.uint32
    return numba.void(*kinds), generate


def relax(distance: Any, tail: Any, head: Any, cost: float) -> bool:
    """Shorten the distances at `head` by way of `tail`. Return whether any got shorter."""
    offered = distance[tail] + cost
    shorter = offered < distance[head]
    np.copyto(distance[head], offered, where=shorter)
    return bool(shorter.any())


def adopt(distance: Any, tail: Any, head: Any, cost: float, parent: Any, arc: Any) -> None:
    """Make `arc` the parent of `head` in the lanes where it lies on a shortest path."""
    parent[head, distance[tail] + cost == distance[head]] = arc


if not numba.config.DISABLE_JIT:
    relax, adopt = _relax, _adopt  # noqa: F811
