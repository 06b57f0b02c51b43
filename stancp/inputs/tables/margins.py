"""The rows around a table's data that are not data: labels under the header, totals and footnotes."""

import re

from . import cells, flags

Rows = list[list[str]]

_NOTE = re.compile(r"#|\*|©|```|(sources?|notes?|generated|exported|end of)\b|\(?\d+ rows", re.IGNORECASE)
_RULE = re.compile(r"[-_=—]{3,}")
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?|summe|gesamt", re.IGNORECASE)


def count_filled(row: list[str]) -> int:
    """How many of a row's cells hold anything."""
    return len(row) - row.count("")


def has_number(row: list[str]) -> bool:
    return any(map(cells.is_number, row))


def above_footnotes(rows: Rows, lines: list[int], start: int) -> int:
    """One past the last row of data. No row is empty, and `start` is the header's position."""
    end = len(rows)
    if count_filled(rows[start]) < 2:
        return end
    for i in range(len(rows) - 1, start + 1, -1):
        text = next(cell for cell in rows[i] if cell)
        note = _NOTE.match(text) if not cells.is_gap(text) else None
        marked = note and (text[note.end() :].startswith(":") or not has_number(rows[i][1:]))
        if cells.is_number(text) or (count_filled(rows[i]) > 1 and not marked):
            break
        heading = text == rows[i][0] and (_RULE.fullmatch(text) or re.match(r"[^\W\d][\w ]*:( |$)", text))
        after_a_gap = " " in text and lines[i] > lines[i - 1] + 1
        after_totals = _total_label(rows[i - 1]) is not None and has_number(rows[i - 1])
        if marked or heading or after_a_gap or after_totals:
            end = i
    return end


def count_label_rows(rows: Rows) -> int:
    """How many of the first rows under a header describe the columns, in words or as units."""
    count = next((i for i, row in enumerate(rows[:4]) if has_number(row)), 0)
    body = rows[count : count + 200]
    if not count or len(body) < 3:
        return 0
    for row in rows[:count]:
        words = set()
        for j, text in enumerate(row):
            below = [other[j] for other in body if j < len(other)]
            if not cells.is_gap(text) and cells.mostly(cells.is_number, below):
                if text in below or flags.is_measurement(text):
                    return 0
                words.add(text)
        if len(words) < 2:  # one word may be a remark in place of a row's values
            return 0
    return count


def totals(rows: Rows) -> list[int]:
    """The positions of totals: a first or last row with that label, or the rows marked so in a column of their own."""
    labels = {i: column for i, row in enumerate(rows) if (column := _total_label(row)) is not None}
    found = []
    for column in set(labels.values()):
        marked = [i for i in labels if labels[i] == column]
        held = [row[column] for row in rows if column < len(row) and row[column]]
        if len(held) == len(marked) < len(rows):
            found += marked
        else:
            found += [i for i in marked if i in (0, len(rows) - 1) and held.count(rows[i][column]) == 1]
    return sorted(found)


def _total_label(row: list[str]) -> int | None:
    """The position of a row's first text, if that calls it a total."""
    column, text = next((j, cell) for j, cell in enumerate(row) if cell)
    return column if _TOTAL.fullmatch(text) else None
