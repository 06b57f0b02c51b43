"""The neighbour files that spdep, GeoDa and libpysal write: GAL, GWT, INLA graphs and WinBUGS lists."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..tables import cells, text
from .matching import UNKNOWN, Areas

_Lines = list[tuple[int, list[str]]]  # each line's number and words
_R_VECTOR = r"(c\s*\([^()]*\)|integer\(0\)|\d+L?(?:\s*:\s*\d+L?)?)"


@dataclass(frozen=True)
class Graph:
    """Each area's neighbours, under the ids or the row numbers that a file gives them."""

    lists: dict[str, list[str]]
    what: str
    names_ids: bool = False  # the file says that its keys are ids, and so not row numbers
    complete: bool = True  # islands are listed too


def read_graph(path: Path, areas: Areas) -> Graph | None:
    """The graph in a file, known by its suffix or its content, or None if the file is of another kind."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    raw = text.read_bytes(path)
    start = raw[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    start = re.sub(rb"(?m)^\s*#.*", b"", start).lstrip()
    if re.match(rb"list\s*\(|[\w.`\"]+\s*<-|(adj|num)\s*=", start):
        return _read_bugs(text.decode(raw, path.name)[0], path.name)
    has_count = re.match(rb"(\d+|0 +\d+( +[^\d\s]\S*)+)[ \t]*[\r\n]", start) is not None
    if not (has_count or suffix == ".gal" or (suffix == ".gwt" and re.match(rb"0\s+\d+\s+\S+[ \t]+\S", start))):
        return None
    lines = _lines(text.decode(raw, path.name)[0], areas)
    readers = {".gal": _read_gal, ".gwt": _read_gwt, ".graph": _read_inla, ".adj": _read_inla}
    if suffix in readers:
        return readers[suffix](lines, path.name, areas)
    for reader in (_read_gal, _read_inla, _read_gwt):
        with suppress(InputError):
            return reader(lines, path.name, areas)
    return None


def _lines(content: str, areas: Areas) -> _Lines:
    """The lines that hold something. spdep does not quote ids with spaces, so the data's ids show where they end."""
    spaced = sorted((key for key in areas.all_keys if " " in key), key=len, reverse=True)
    word = re.compile(r'"([^"]+)"|(' + "".join(rf"{re.escape(key)}(?!\S)|" for key in spaced) + r"\S+)")
    lines = enumerate(map(cells.tidy, content.splitlines()), 1)
    filled = ((number, line) for number, line in lines if line and not line.startswith("#"))
    return [(number, [quoted or bare for quoted, bare in word.findall(line)]) for number, line in filled]


def _count(lines: _Lines, name: str, kind: str) -> int:
    header = lines[0][1] if lines else [""]
    count = header[1] if len(header) > 1 and header[0] == "0" else header[0]
    if not count.isdecimal():
        raise InputError(f"{name} is not {kind} file: its first line must give the number of areas.")
    return int(count)


def _read_gal(lines: _Lines, name: str, areas: Areas) -> Graph:
    """After a header, each area has a line `id count` and a line of neighbours."""
    count = _count(lines, name, "a GAL")
    neighbors: dict[str, list[str]] = {}
    remaining = iter(lines[1:])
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
    if len(neighbors) != count:
        raise InputError(f"{name} announces {count} areas but lists {len(neighbors)}. Check that the file is whole.")
    header = lines[0][1]
    return Graph(neighbors, "the GAL file", names_ids=len(header) > 3 and header[-1].lower() != "unknown")


def _read_gwt(lines: _Lines, name: str, areas: Areas) -> Graph:
    """After a header, each line holds two ids and a weight. spdep writes row numbers whatever the header names."""
    count = _count(lines, name, "a GWT")
    neighbors: dict[str, list[str]] = {}
    for number, words in lines[1:]:
        if len(words) != 3 or not cells.is_number(words[2]):
            raise InputError(f"Line {number} of {name} must hold two ids and a weight, as in any GWT file.")
        neighbors.setdefault(words[1], [])
        neighbors.setdefault(words[0], []).extend(words[1:2] if cells.number(words[2]) != 0 else [])
    first = 0 if "0" in neighbors else 1
    rows = [str(first + i) for i in range(count if count in (len(areas.keys), areas.total) else 0)]
    are_ids, rows_are_ids = ((areas.search(keys) != UNKNOWN).all() for keys in (neighbors, rows))
    if set(neighbors) <= set(rows) and (rows_are_ids or not are_ids):
        return Graph({key: neighbors.get(key, []) for key in rows}, "the GWT file")
    return Graph(neighbors, "the GWT file", complete=False)


def _read_inla(lines: _Lines, name: str, areas: Areas) -> Graph:
    """After the number of areas come each area's number, its count of neighbours, and their numbers."""
    count = _count(lines, name, "an INLA graph")
    words = [(number, word) for number, line in lines[1:] for word in line]
    for number, word in words:
        if not word.isdecimal():
            raise InputError(f"Line {number} of {name} has {word!r}, but an INLA graph holds only whole numbers.")
    neighbors, at = {}, 0
    while at + 1 < len(words):
        end = at + 2 + int(words[at + 1][1])
        neighbors[words[at][1]] = [word for _, word in words[at + 2 : end]]
        at = end
    rows = [str(i + ("0" not in neighbors)) for i in range(len(neighbors))]
    if at != len(words) or len(rows) != count or set(rows) != set(neighbors).union(*neighbors.values()):
        raise InputError(
            f"{name} announces {count} areas, but does not list each one's number, count of neighbours and "
            "neighbours, as an INLA graph does. Check that the file is whole."
        )
    return Graph({key: neighbors[key] for key in rows}, "the INLA graph")


def _read_bugs(content: str, name: str) -> Graph:
    """The vectors `adj` and `num`, as GeoBUGS exports them or as R's dput and dump write them."""
    content = re.sub(r"#.*", "", content)
    vectors = dict(re.findall(rf"\b(adj|num)[`\"]?\s*(?:=|<-)\s*{_R_VECTOR}", content))
    if not vectors and len(unnamed := re.findall(_R_VECTOR, content)) == 3:  # dput(control = NULL) drops names
        vectors = {"adj": unnamed[0], "num": unnamed[2]}
    if len(vectors) != 2:
        raise InputError(
            f"{name} holds R code, but not the vectors `adj` and `num` of a WinBUGS list. In R, write it with "
            "dput(nb2WB(nb), file), or use write.nb.gal(nb, file, oldstyle = FALSE)."
        )
    return from_bugs(_integers(vectors["adj"]), _integers(vectors["num"]), name)


def _integers(vector: str) -> list[int]:
    values: list[int] = []
    for first, last in re.findall(r"(\d+)L?(?:\s*:\s*(\d+))?", vector.removeprefix("integer(0)")):
        a, b = int(first), int(last or first)
        values += range(a, b + 1) if a <= b else range(a, b - 1, -1)
    return values


def from_bugs(adj: Sequence[Any], num: Sequence[Any], name: str) -> Graph:
    """The graph in which area i has the next `num[i]` numbers of `adj` as its neighbours."""
    others, counts = np.asarray(adj, dtype=np.int64), np.asarray(num, dtype=np.int64)
    if counts.sum() != len(others):
        raise InputError(
            f"In {name}, `num` adds up to {counts.sum()} but `adj` has {len(others)} entries. Write both again."
        )
    outside = others[(others < 1) | (others > len(counts))]
    if len(outside):
        raise InputError(f"In {name}, `adj` has {outside[0]}, but the areas are numbered from 1 to {len(counts)}.")
    lists = np.split(others.astype(str), np.cumsum(counts)[:-1])
    return Graph({str(i + 1): row.tolist() for i, row in enumerate(lists)}, "the WinBUGS list")
