"""The generators that `netpl example` offers."""

from typing import NamedTuple

from netpl._cli._loaded import FLOW, TRAFFIC, WATER, Loaded
from netpl._cli._options import Options


class Example(NamedTuple):
    """A function of `netpl.examples`, whose first argument is the size."""

    function: str
    kind: str
    about: str


EXAMPLES = {
    "city": Example("city", TRAFFIC, "traffic on a grid of roads, with gravity demand"),
    "town": Example("water_town", WATER, "a day in a water network with a pump, tank and valve"),
    "pipes": Example("pipe_network", FLOW, "a Dallas-style pipe network with elliptic pumps"),
    "grid": Example("grid_flow", FLOW, "a flow on a grid, with quadratic and linear costs"),
    "random": Example("random_flow", FLOW, "the same on a random graph"),
}


def generate(name: str, size: int | None, seed: int, options: Options) -> Loaded:
    """Make the example, as if it had been read from files."""
    from netpl import examples

    function, kind, _ = EXAMPLES[name]
    options.check_fit(kind)
    sizes = () if size is None else (size,)
    return Loaded(kind, getattr(examples, function)(*sizes, seed=seed), ())
