"""Ids that only count rows, or that a spreadsheet has respelled."""

from collections.abc import Sequence
from typing import Any

from .columns import id_keys


def counts_rows(ids: Sequence[Any]) -> bool:
    """Whether ids run 0, 1, 2, ... or 1, 2, 3, ..., or like R's default names V1, V2, V3, ..."""
    keys = id_keys(ids)
    styles = (("", 0), ("", 1), ("V", 1), ("X", 1))
    return any(keys == [f"{prefix}{start + i}" for i in range(len(keys))] for prefix, start in styles)


def loose_key(key: str) -> str:
    """An id without the leading zeros that a spreadsheet drops."""
    return key.lstrip("0") or "0" if key.isdigit() else key
