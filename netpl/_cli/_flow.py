"""Flow problems on the command line."""

from typing import Any

from netpl._cli._loaded import Outputs, table_outputs
from netpl._cli._options import Options


def solve(problem: Any, options: Options, **common: Any) -> Any:
    """Solve with the options that flows have."""
    return problem.solve(**common, **options.given("integer"))


def outputs(problem: Any, options: Options) -> Outputs:
    """The files that the options ask for."""
    return table_outputs(
        options.out,
        arc_results=lambda solution: solution.arcs,
        node_results=lambda solution: solution.nodes,
        history=lambda solution: solution.history,
    )
