"""How a row of a table of scenarios becomes a keyword of `problem.changed`."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

TRIP_FILE = "file"


class Change(NamedTuple):
    """`keywords` lead to the place in a scenario's dict where the change goes.

    `element` says what a row's id names, if it has one. `value` is what a change without a number
    stands for. `unit(problem, id)` is the size of the number's unit in Python's.
    """

    keywords: tuple[str, ...]
    element: str | None = None
    has_number: bool = True
    value: Any = None
    unit: Callable[[Any, Hashable], float] = lambda problem, label: 1.0


def common_changes(link: str) -> dict[str, Change]:
    """The changes that every kind of problem takes. `link` is its word for one."""
    return {
        "closed": Change(("closed",), link, has_number=False),
        "demand_factor": Change(("demand_factor",)),
    }
