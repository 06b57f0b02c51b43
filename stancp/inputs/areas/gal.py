"""GAL files: the neighbour lists that GeoDa, spdep and libpysal write."""

import re

from ...errors import InputError
from ..tables.cells import tidy
from ..tables.text import decode


def read_gal(raw: bytes, name: str) -> dict[str, list[str]]:
    """Each id's neighbours. After a header, each area has a line `id count` and a line of neighbours."""
    lines = enumerate(map(tidy, decode(raw, name)[0].split("\n")), 1)
    filled = [(number, _words(line)) for number, line in lines if line and not line.startswith("#")]
    header = filled[0][1] if filled else [""]
    count = header[1] if len(header) > 1 and header[0] == "0" else header[0]
    if not count.isdecimal():
        raise InputError(f"{name} is not a GAL file: its first line must give the number of areas.")

    neighbors: dict[str, list[str]] = {}
    remaining = iter(filled[1:])
    for number, words in remaining:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(f"Line {number} of {name} must hold an id and its number of neighbours.")
        key, expected = words[0], int(words[1])
        if key in neighbors:
            raise InputError(f"Line {number} of {name} repeats the id {key!r}. Keep one entry.")
        found: list[str] = []
        while len(found) < expected and (line := next(remaining, None)):
            found += line[1]
        if len(found) != expected:
            raise InputError(
                f"Line {number} of {name} gives {key!r} {expected} neighbours, but the list below it has "
                "another length. Correct one of them."
            )
        neighbors[key] = found
    if len(neighbors) != int(count):
        raise InputError(f"{name} announces {count} areas but lists {len(neighbors)}. Check that the file is whole.")
    return neighbors


def _words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]+)"|(\S+)', line)]
