"""What every reader of trips returns."""

from typing import Any, NamedTuple

import pandas as pd

from netpl._arrays import Floats

A_ZONE = "a zone or node of the network"


class TripTable(NamedTuple):
    """The trips above zero in long form, and every zone that the file names.

    `ends` is "zone" or "node" if the file says which kind of id it holds.
    """

    trips: pd.DataFrame
    zones: list[Any]
    ends: str | None = None


def trip_table(
    origin: Any, destination: Any, trips: Floats, zones: list[Any], ends: str | None = None
) -> TripTable:
    """Gather the columns of a trip table."""
    columns = {"origin": origin, "destination": destination, "trips": trips}
    return TripTable(pd.DataFrame(columns, copy=False), zones, ends)
