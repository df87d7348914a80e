"""Problems made of linear blocks that share a few variables, solved block by block."""

from netpl._lazy import lazy_names

_HOMES = {
    "Block": "netpl.decomposition._block",
    "DesignSolution": "netpl.decomposition._solutions",
    "PenaltySolution": "netpl.decomposition._solutions",
    "PrimalDualSolution": "netpl.decomposition._solutions",
    "TradeSolution": "netpl.decomposition._regions",
    "design_capacities": "netpl.decomposition._design",
    "penalty": "netpl.decomposition._penalty",
    "primal_dual": "netpl.decomposition._primal_dual",
    "two_regions": "netpl.decomposition._regions",
}

__all__ = sorted(_HOMES)

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
