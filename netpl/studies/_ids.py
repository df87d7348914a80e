"""The ids that users give: in Python as they are, and in files and options as text."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, KeysView, Set
from typing import TYPE_CHECKING, Any

from netpl._arrays import refuse_mask
from netpl._errors import InputError, name_some
from netpl._text._table import lookalike_hint
from netpl._text._values import parse_label, quote

if TYPE_CHECKING:
    import pandas as pd


def locate(ids: Any, known: pd.Index, element: str) -> dict[Hashable, int]:
    """The position of each of `ids` among the known ones. None is all, and a lone id is one."""
    position = {label: at for at, label in enumerate(known.tolist())}
    if ids is None:
        return position
    try:
        is_lone = isinstance(ids, str) or not isinstance(ids, Iterable)
        listed = [ids] if is_lone or (isinstance(ids, tuple) and ids in position) else list(ids)
        missing = [repr(label) for label in listed if label not in position]
    except TypeError:
        raise InputError(f"expected a list of {element} ids, not {ids!r:.60}") from None
    refuse_mask(listed, f"expected {element} ids")
    if missing:
        examples = name_some(map(repr, position), most=3)
        raise InputError(
            f"there is no {element} {name_some(missing)} (the {element}s are {examples})"
        )
    if isinstance(ids, Set) and not isinstance(ids, KeysView):  # Its order differs between runs.
        listed.sort(key=position.__getitem__)
    return {label: position[label] for label in listed}


class Spellings:
    """Finds an id by its text, exactly or else as the table readers would take it."""

    def __init__(self, known: pd.Index, element: str) -> None:
        self._element = element
        self._exact: dict[str, list[Hashable]] = {}
        self._as_read: dict[Hashable, list[Hashable]] = {}
        for label in known.tolist():
            self._exact.setdefault(str(label), []).append(label)
            self._as_read.setdefault(parse_label(str(label)), []).append(label)

    def find(self, text: str) -> Hashable:
        found = self._exact.get(text) or self._as_read.get(parse_label(text), [])
        if len(found) > 1:
            raise InputError(f"{quote(text)} could be {self._element} {found[0]!r} or {found[1]!r}")
        if not found:
            hint = lookalike_hint(text, self._exact)
            raise InputError(f"{quote(text)} is not the id of any {self._element}{hint}")
        return found[0]
