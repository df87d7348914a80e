"""What a problem remembers of its files, for writing results in their terms."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple


class Source(NamedTuple):
    """The input files, the coordinate system, and the id of the zone that a node stands for."""

    paths: tuple[Path, ...] = ()
    crs: str | None = None
    zone_ids: Mapping[Any, Any] | None = None
