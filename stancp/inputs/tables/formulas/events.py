"""Which of an outcome's two labels is the event."""

import re

import numpy as np
import pandas as pd

from .... import notices
from ...._types import Array
from ....errors import InputError
from .. import cells
from ..columns import id_keys, require

_PAIRS = (
    "case control", "cases controls", "positive negative", "pos neg", "+ -", "present absent", "presence absence",
    "dead alive", "died alive", "deceased alive", "died survived", "death survival", "success failure",
    "sick healthy", "ill well", "ill healthy", "diseased healthy", "infected healthy", "resistant susceptible",
    "resistant sensitive", "event censored",
)  # fmt: skip


def holds_labels(table: pd.DataFrame, name: str) -> bool:
    """Whether a column is categorical, or is text of which none is a number and not all is yes or no."""
    column = table[require(table, name)]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind != "O":
        return False
    texts = id_keys(column.dropna().astype(str).unique())
    return not any(map(cells.is_number, texts)) and any(cells.answer(text) is None for text in texts)


def holds_answers(table: pd.DataFrame, name: str) -> bool:
    """Whether a column is text that is all yes or no."""
    column = table[require(table, name)]
    return column.dtype.kind == "O" and all(
        isinstance(cell, str) and cells.answer(cells.tidy(cell)) is not None for cell in column.unique()
    )


def indicator(column: pd.Series, name: str, chosen: bool) -> tuple[Array, str]:
    """A categorical as 0 and 1, with a note. `chosen` says that the order of its levels is the user's."""
    levels, codes = id_keys(column.cat.categories), column.cat.codes.to_numpy()
    stated = [cells.answer(level) if cells.number(level) is None else cells.number(level) for level in levels]
    if set(stated) <= {0, 1} and cells.initials_agree(levels):
        events = [i for i, value in enumerate(stated) if value]
    elif len(levels) == 2 and (named := _by_meaning(levels)) is not None and not column.cat.ordered:
        events = [named]
    elif len(levels) == 2 and chosen:
        events = [1]
    else:
        raise InputError(
            f"The outcome {name!r} has the labels {', '.join(map(repr, levels[:10]))}, which do not say what the "
            f"event is. Name it, as in {_naming(name, levels[-1])} ~ ..."
        )
    ones, zeros = ([repr(level) for i, level in enumerate(levels) if (i in events) == side] for side in (True, False))
    note = f"In {name!r}, the event (1) is {' or '.join(ones) or 'in no row'}"
    note += f", and {' or '.join(zeros)} is 0." if zeros else "."
    if chosen and len(levels) == 2 and len(events) == 1 and (events == [0] or _by_meaning(levels) == 0):
        notices.warn(
            f"{note} Its labels and their order point opposite ways (R takes the second level, {levels[1]!r}), and "
            f"the choice sets the sign of every effect. To settle it, write {_naming(name, levels[events[0]])} ~ ..."
        )
    return np.isin(codes, events).astype(float), note


def _by_meaning(levels: list[str]) -> int | None:
    words = [re.sub(r"[\s_]+|(?<=\w)-", "", level.casefold()) for level in levels]
    for event in (0, 1):
        one, other = words[event], words[1 - event]
        if f"{one} {other}" in _PAIRS or other in (prefix + one for prefix in ("no", "non", "not", "un")):
            return event
    return None


def _naming(name: str, label: str) -> str:
    column = name if re.fullmatch(r"[\w.]+|.*\)", name) else f"`{name}`"
    return f'I({column} == "{label}")'
