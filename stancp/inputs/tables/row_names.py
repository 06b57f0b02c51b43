"""R's write.table gives row names a cell in each row and none in the header. Faulty files can look the same."""

import re

from ... import notices
from . import cells

_NAMES_AN_ID = re.compile(
    r"(?i:\b|_)(?i:id|no|nr|name|code|key|index|row|obs|fips|geoid|area|county|region|district|site|place|date|time)"
    r"(?i:\b|_)|[a-z]I[Dd]$|^(?i:[fo]|object)(?i:id)$"
)


def are_present(header: list[str], rows: list[list[str]], facts: dict) -> bool:
    """Whether the rows start with a name that the header leaves out. Warns where the file does not settle it."""
    width = len(header)
    if not rows or not header[0] or any(len(row) <= width or any(row[width + 1 :]) for row in rows):
        return False
    first = [row[0] for row in rows]
    # R numbers the repeats of row 7 as 7.1, 7.2 and so on.
    counted = all(re.fullmatch(r"[1-9]\d*(\.\d+)?|0", text) for text in first) and (
        {text.partition(".")[0] for text in first} <= set(first)
    )
    if len(set(first)) < len(first) or not all(first):
        return False
    quoted, filled = "quoted" in facts, sum(bool(row[width]) for row in rows)
    named = not all(map(cells.is_number, first)) or all(text.isdigit() for text in first)
    if not counted and not named:
        return False
    if quoted and (counted or filled):
        return True
    own_id = _NAMES_AN_ID.search(header[0]) is not None
    if facts["marks"] == "." and filled:
        # Decimal commas in a comma-separated file also give a cell too many.
        points = any("." in cell and cells.is_number(cell) for row in rows[:200] for cell in row[1:])
        if own_id or not points:
            return False
    if 2 * filled > len(rows) and not own_id:
        return True
    present = quoted or filled > 0
    reading = "R's row names" if present else f"the column {header[0]!r}, and not as R's row names"
    notices.warn(
        f"The rows of {facts['file']} have one more cell than its header. The first cell was read as {reading}. If "
        "that is wrong, every column has its neighbour's values: save the file again with write.csv()."
    )
    return present
