"""The largest tables that stancp reads."""

from ...errors import InputError

MAX_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000
MAX_TERMS = 500  # of a formula


def check_bytes(size: int, name: str) -> None:
    """Refuse a file that is too large, before or after unpacking."""
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MAX_BYTES / 1e6:,.0f} MB. "
            "Keep only the rows and columns that the model uses."
        )


def check_shape(rows: int, columns: int, name: str) -> None:
    """Refuse a table that is too large."""
    for count, limit, unit in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name} has more than the limit of {limit:,} {unit}. "
                "Keep only the rows and columns that the model uses."
            )
