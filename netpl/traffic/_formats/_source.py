"""What a problem remembers of its files, to take changes and write results in their terms."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netpl._arrays import Ints
from netpl._errors import InputError
from netpl.traffic._demand import Demand, ids_in


class Source(NamedTuple):
    """The input files and the coordinate system.

    `zone_ids` has the id of the zone that a node stands for. `barred` has the positions of the
    links that each use may not take, and under None those for a class that is named like no use.
    """

    paths: tuple[Path, ...] = ()
    crs: str | None = None
    zone_ids: Mapping[Any, Any] | None = None
    barred: Mapping[str | None, Ints] | None = None

    def zone_nodes(self) -> dict[Any, Any]:
        """The node that stands for each zone id."""
        return {zone: node for node, zone in (self.zone_ids or {}).items()}

    def refuse_zone_ids(self, trips: Any) -> None:
        """Keep trips by zone from being loaded at whichever nodes have the same numbers."""
        if not self.zone_ids:
            return
        named, node = ids_in(trips), self.zone_nodes()
        if named <= node.keys() and (strays := named - self.zone_ids.keys()):
            zone = min(strays, key=str)
            raise InputError(
                f"trips: these seem to be zone ids, but nodes are expected: zone {zone!r} is node "
                f"{node[zone]!r}. Give trips by zone to read_gmns"
            )

    def with_bans(self, demands: tuple[Demand, ...]) -> tuple[Demand, ...]:
        """Keep each class off the links that do not allow its use."""
        if not self.barred:
            return demands
        bans = [self.barred.get(str(each.name).lower(), self.barred[None]) for each in demands]
        return tuple(
            each._replace(banned=np.union1d(each.banned, own))
            for each, own in zip(demands, bans, strict=True)
        )
