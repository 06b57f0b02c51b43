"""What a table calls its areas, sites or sources, for sentences and figures."""

import re

import numpy as np
import pandas as pd

from ..._types import Array

_NAME = re.compile(r"name|label|title|^nom(bre|e)?($|_)", re.IGNORECASE)
_PLACE = re.compile(
    r"area|borough|canton|city|clinic|commune|county|district|municipality|parish|place|province|region|school"
    r"|(?<![a-z])(site|state|ward)|station|town|tract|village",
    re.IGNORECASE,
)
_LETTER, _WORD = r"[^\W\d_]", r"\b[^\W\d_]{2,}\b"
_NO_NAME = re.compile(r"[A-Z ]+\( *[-(\d]|\d+[-/. ]\w+[-/. ]\d+")  # a shape as text, or a date
_LONGEST = 80


def find_names(
    table: pd.DataFrame, unit: Array | None = None, ids: str | None = None, of_people: bool = False
) -> list[str]:
    """Each unit's name, from the column of text that tells them apart best. An empty list if none does.

    Args:
        unit: each row's, numbered from 0; by default the rows themselves.
        ids: a column that the units are already known by. Only a better one counts.
        of_people: the rows may be individuals, so only a column that is headed as places counts.
    """
    unit = np.arange(len(table)) if unit is None else unit
    first = np.unique(unit, return_index=True)[1]
    columns = [(str(header), column) for header, column in table.items()]
    columns.append((str(table.index.name or ""), table.index.to_flat_index().to_series()))
    best: tuple[tuple[bool, ...], str, list[str]] = ((), "", [])
    for header, column in columns:
        is_name, is_place = bool(_NAME.search(header)), bool(_PLACE.search(header))
        if column.dtype.kind not in "OU" or column.dtype.name == "geometry" or (of_people and not is_place):
            continue
        texts = np.array([" ".join(cell.split()) if isinstance(cell, str) else "" for cell in column], dtype=object)
        names = list(texts[first])
        # Two counties may share a name, and one may lack it.
        least = len(names) // 2 + 1 if is_name or is_place else len(names)
        if np.any(texts != texts[first][unit]) or len({name for name in names if _is_name(name)}) < least:
            continue
        in_words = 2 * sum(bool(re.search(_WORD, name)) for name in names) > len(names)
        merit = (in_words, is_name, header == ids, is_place)
        if merit > best[0]:
            best = merit, header, [name if _is_name(name) else "" for name in names]
    return [] if best[1] == ids else best[2]


def _is_name(text: str) -> bool:
    return len(text) <= _LONGEST and bool(re.search(_LETTER, text)) and not _NO_NAME.match(text)


def with_ids(names: list[str], ids: list[str]) -> list[str]:
    """As in "Anson (37007)", or the id alone where there is no name."""
    return [f"{name} ({key})" if name else key for name, key in zip(names or [""] * len(ids), ids, strict=True)]
