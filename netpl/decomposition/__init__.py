"""Problems made of linear blocks that share a few variables, solved block by block."""

from netpl._lazy import lazy_names

_HOMES = {
    "Block": "netpl.decomposition._block",
    "PenaltySolution": "netpl.decomposition._solutions",
    "PrimalDualSolution": "netpl.decomposition._solutions",
    "penalty": "netpl.decomposition._penalty",
    "primal_dual": "netpl.decomposition._primal_dual",
}

__all__ = sorted(_HOMES)

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
