"""Sources of any shape, and the distances to them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ... import notices
from ..._types import Array
from ...errors import InputError
from .. import arguments
from ..guards import far_values, repeats
from ..tables import geo, origin
from ..tables.columns import numbers, refuse
from ..tables.files import read_table
from ..tables.names import find_names
from . import checks, reading
from . import shapes as shaping
from .geometry import Space
from .points import as_rows
from .segments import Segments
from .sites import limit_pairs


@dataclass(eq=False)
class Sources:
    """One or more points, lines or polygons, in a space's coordinates. Make them with `Sources.read`."""

    space: Space
    points: Array  # (n, 2): the points, or a point on each shape
    kept: Array  # whether each of those given is a source, as empty ones are dropped
    table: pd.DataFrame | None = None  # a row for each source, if they came as a table
    shapes: Array | None = None  # Shapely geometries, unless all are points

    def __post_init__(self) -> None:
        zero, coded = self._placeholders()
        if zero.any():
            where = self._name(int(zero.argmax()))
            notices.warn(f"The source {where} is at (0, 0). If it is a failed geocode, correct or remove it.")
        if coded.any():
            x, y = self.points[row := int(coded.argmax())]
            notices.warn(
                f"The source {self._name(row)} is at ({x:.10g}, {y:.10g}), far from the rest. If that stands for a "
                "missing value, correct it or remove the source."
            )

    def _placeholders(self) -> tuple[Array, Array]:
        """Which points are at (0, 0) on the earth, and which have a code for a coordinate."""
        zero = np.asarray(~self.points.any(axis=1))
        zero &= (self.space.curved or self.space.projection is not None) and self.are_points and not zero.all()
        coded = far_values.find_codes(self.points[:, 0]) | far_values.find_codes(self.points[:, 1])
        coded &= self.are_points and len(self) >= 5
        return zero, coded

    @cached_property
    def names(self) -> list[str]:
        """What their table calls them. An empty list if it has no names."""
        return [] if self.table is None else find_names(self.table)

    def _name(self, row: int) -> str:
        return f"number {row + 1}" if self.table is None else f"on {origin.place(self.table, row)}"

    @classmethod
    def read(cls, given: Any, space: Space, what: str = "source") -> "Sources":
        """Sources from pairs, geometries, a table or a file. Each row is one. `what` names the argument."""
        row = given.to_frame().T if isinstance(given, pd.Series) and not geo.is_geometry(given) else None
        if row is not None and geo.shape_column(row.rename(columns=str)) is not None:
            given = given.to_frame("geometry") if given.map(_is_shape).sum() > 1 else row
        given = reading.as_places(space, given, what)
        if isinstance(given, pd.DataFrame | dict) or hasattr(given, "to_pandas") or _is_geoseries(given):
            return cls._from_table(read_table(given, what), space, what)
        given = list(given) if isinstance(given, Iterator) else given
        if np.iterable(given) and not any(True for _ in given):
            raise InputError(f"`{what}` is empty. Give at least one point or shape.")
        if not (np.iterable(given) and any(map(_is_shape, given))):
            points = space.points(given)
            return cls(space, points, np.ones(len(points), dtype=bool))
        if not all(item is None or _is_shape(item) for item in given):
            raise InputError(f"`{what}` mixes shapes with other values. Make each point a shapely.Point.")
        table = pd.DataFrame({"geometry": pd.Series(list(given), dtype=object)})
        sources = cls._from_shapes(table, "geometry", getattr(given, "crs", None), space, what)
        sources.table = None
        return sources

    @classmethod
    def _from_table(cls, table: pd.DataFrame, space: Space, what: str) -> "Sources":
        name = geo.shape_column(table)
        if name is None:
            return cls(space, space.points(table), np.ones(len(table), dtype=bool), table)
        is_map, points = geo.geometry_name(table) is not None, None
        if not (is_map and reading.prefers_geometry(space, table)):
            with suppress(InputError):
                points = space.points(table)
        if points is None:
            return cls._from_shapes(table, name, table.crs if is_map else None, space, what)
        # The table has coordinate columns too. Its shapes count if they are plainly in the same coordinates.
        if table[name].iloc[:1000].map(lambda cell: _kind(cell) == "POINT").all():
            return cls(space, points, np.ones(len(table), dtype=bool), table)
        with suppress(InputError):
            with notices.collecting(quiet=True) as about_the_shapes:
                shaped = cls._from_shapes(table, name, table.crs if is_map else None, space, what)
            if shaped.shapes is not None and _hold(shaped.shapes, points[shaped.kept]):
                notices.repeat(about_the_shapes)
                return shaped
        notices.warn(
            f"`{what}` was read as the points in its coordinate columns, which do not fit the shapes in {name!r}. "
            "Drop those columns to measure to the shapes."
        )
        return cls(space, points, np.ones(len(table), dtype=bool), table)

    @classmethod
    def _from_shapes(cls, table: pd.DataFrame, name: str, crs: Any, space: Space, what: str) -> "Sources":
        shapes = geo.read_shapes(table, name)
        import shapely

        empty = shapely.is_missing(shapes) | shapely.is_empty(shapes)
        if empty.all():
            raise InputError(f"`{what}` has only empty geometries. Give at least one point, line or polygon.")
        if empty.any():
            first = origin.place(table, int(empty.argmax()))
            notices.warn(f"{empty.sum()} row(s) of `{what}` have no geometry and were left out, the first on {first}.")
        kept = ~empty
        table = origin.select(table, kept)
        shapes = shaping.into_space(shapes[kept], crs, space, lambda k: f"{origin.place(table, k)} (`{what}`)")
        if (shapely.get_num_coordinates(shapes) == 1).all():
            return cls(space, space.points(shapely.get_coordinates(shapes)), kept, table)
        if len(kinds := np.unique(shapely.get_dimensions(shaping.parts(shapes)[0]))) > 1:
            mixed = " and ".join(("points", "lines", "polygons")[kind] for kind in kinds)
            notices.warn(f"`{what}` mixes {mixed}. Each is measured to its nearest point.")
        return cls(space, shapely.get_coordinates(shapely.point_on_surface(shapes)), kept, table, shapes)

    def __len__(self) -> int:
        return len(self.points)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_segments"}

    @property
    def are_points(self) -> bool:
        return self.shapes is None

    def each(self) -> Iterator["Sources"]:
        return (self.only([k]) for k in range(len(self)))

    def only(self, which: Any) -> "Sources":
        """Some of them, about which all has been said."""
        points, shapes = self.points[which], None if self.shapes is None else self.shapes[which]
        with notices.collecting(quiet=True):
            return Sources(self.space, points, np.ones(len(points), dtype=bool), None, shapes)

    def weights(self, given: Any) -> Array:
        """A weight for each, from a column of their table or from numbers; ones if none are given."""
        if isinstance(given, str):
            if self.table is None:
                raise InputError(f"weights={given!r} names a column, so give the sources as a table, or give numbers.")
            values = numbers(self.table, given)
            refuse(self.table, given, values, values < 0, "A weight must be 0 or more.")
            remedy = "If it stands for a missing value, correct it or remove the source."
            far_values.warn(self.table, given, values, far_values.find_codes(values), remedy)
        else:
            if isinstance(given, pd.Series) and self.table is not None:
                labels = given.index[given.index.isin(self.table.index)]
                if len(labels) == len(self) and not labels.equals(self.table.index):
                    raise InputError("weights is in another order than the sources. Make it a column, and name that.")
            values = np.ones(len(self)) if given is None else arguments.finite("weights", given, 0)
            values = values[self.kept] if len(values) == len(self.kept) else values
        if len(values) != len(self) or not values.any():
            raise InputError(f"weights needs a number for each of the {len(self)} sources, and not all 0.")
        return values

    def nearest(self, points: Any) -> Array:
        """Each point's distance to the nearest point of any source, which is 0 inside a polygon."""
        points = as_rows(points)
        if self.shapes is not None:
            distances, outside = np.zeros(len(points)), np.ones(len(points), dtype=bool)
            outside[self._inside(points)[0]] = False
            distances[outside] = self._segments.nearest(points[outside])
            return distances
        if len(self) == 1:
            return self.space.paired(points, self.points[0])
        # On the ellipsoid, the nearest by chord may not quite be the nearest on the ground.
        ranks = list(range(1, min(len(self), 4) + 1))
        near = KDTree(self.space.embed(self.points)).query(self.space.embed(points), ranks)[1]
        return np.asarray(self.space.paired(points[:, None], self.points[near]).min(axis=1))

    def farthest(self, points: Array) -> float:
        """A rough largest distance from a point to any part of a source."""
        corners = self.points if self.shapes is None else shaping.paths(self.shapes)[0]
        return float(self.space.distances(_outermost(points), _outermost(corners)).max())

    def pairs_within(self, points: Any, radius: float) -> tuple[Array, Array, Array]:
        """The point, source and distance of all pairs at most `radius` apart, by point and then by source."""
        points = as_rows(points)
        limit_pairs(points, lambda sample: len(self._pairs(sample, radius)[0]))
        return self._pairs(points, radius)

    def _pairs(self, points: Array, radius: float) -> tuple[Array, Array, Array]:
        if self.shapes is None:
            return self.space.pairs_within(points, self.points, radius)
        inside = self._inside(points)
        found = zip((*inside, np.zeros(len(inside[0]))), self._segments.within(points, radius), strict=True)
        rows, sources, distances = map(np.concatenate, found)
        once = np.unique(rows * len(self) + sources, return_index=True)[1]  # the first, so 0 if inside
        return rows[once], sources[once], distances[once]

    @cached_property
    def _segments(self) -> Segments:
        vertices, path, owner = shaping.paths(np.asarray(self.shapes))
        starts = np.flatnonzero(path[:-1] == path[1:])
        return Segments(self.space, vertices[starts], vertices[starts + 1], owner[starts])

    def _inside(self, points: Array) -> tuple[Array, Array]:
        """The point and source of every point in a polygon."""
        import shapely

        polygons, owner = shaping.polygons(np.asarray(self.shapes))
        if not len(polygons) or not len(points):
            return owner[:0], owner[:0]
        copies = points
        if period := self.space.period:
            west, _, east, _ = shapely.total_bounds(polygons)
            first = np.column_stack([points[:, 0] - period * ((points[:, 0] - west) // period), points[:, 1]])
            copies = np.vstack([first + [period * turn, 0] for turn in range(int((east - west) // period) + 1)])
        polygon, row = shapely.STRtree(shapely.points(copies)).query(polygons, predicate="intersects")
        return row % len(points), owner[polygon]

    def plain(self) -> Any:
        """A value that can be saved, and from which `read` makes the same sources in the same space."""
        if self.shapes is None:
            return self.points[0] if len(self) == 1 else self.points
        try:
            import geopandas
        except ImportError:
            return pd.DataFrame({"wkt": shaping.exact_wkt(self.shapes)})
        return geopandas.GeoDataFrame(geometry=self.shapes, crs=self.space.crs)

    def outlines(self) -> list[Array]:
        """The lines and rings of shapes, ready for a map. A point among shapes is a line of no length."""
        if self.shapes is None:
            return []
        vertices, path, _ = shaping.paths(self.shapes)
        return np.split(self.space.drawable(vertices), np.flatnonzero(np.diff(path)) + 1)

    def warn_if_repeated(self, what: str, consequence: str, weights: Array | None) -> None:
        """Warn of points or shapes that are listed more than once. With different weights, they are meant."""
        if self.shapes is None:
            keys = checks.places(self.space, self.points)[:, None]
        else:
            import shapely

            keys = shapely.to_wkb(shapely.normalize(self.shapes))[:, None]
        if weights is not None:
            keys = np.column_stack([keys, weights])
        repeats.check_sources(what, keys, self.table, consequence)

    def warn_of_strays(self, points: Array) -> None:
        """Warn of sources that are far from both the data and the other sources."""
        zero, coded = self._placeholders()  # which have had their warning
        rows = np.flatnonzero(~zero & ~coded)
        if len(rows) > 1:
            checks.warn_of_strays(self.space, self.points[rows], points, lambda k: self._name(rows[k]))

    def warn_if_far(self, points: Any) -> None:
        """Warn when every source is farther from all the data than the data are wide, and of strays."""
        points = as_rows(points)
        self.warn_of_strays(points)
        if self.are_points and len(self) == 1:
            self.space.warn_if_far(self.points[0], points)
        elif self.nearest(points[:1])[0] > self.space.paired(points[0], points).max():
            name = "The source" if len(self) == 1 else "Even the nearest source"
            checks.warn_if_far(self.space, name, self.points[0], points, self.nearest(points).min())


def _outermost(points: Array) -> Array:
    """The points at both ends of each axis and diagonal."""
    along = points @ np.array([[1, 0, 1, 1], [0, 1, 1, -1]])
    return np.asarray(points[np.r_[along.argmin(axis=0), along.argmax(axis=0)]])


def _is_shape(value: Any) -> bool:
    return isinstance(getattr(value, "geom_type", None), str)


def _is_geoseries(value: Any) -> bool:
    return isinstance(value, pd.Series) and geo.is_geometry(value)


def _kind(cell: Any) -> str:
    """The first letters of a geometry's type, from an object or from WKT."""
    return str(getattr(cell, "geom_type", cell)).strip()[:5].upper()


def _hold(shapes: Array, points: Array) -> bool:
    """Whether each point is within its shape's bounds, but for rounding."""
    import shapely

    bounds = shapely.bounds(shapes)
    slack = 0.1 * (bounds[:, 2:] - bounds[:, :2]).max(axis=1, keepdims=True) + 1e-6 * np.abs(points)
    return bool(np.all((points >= bounds[:, :2] - slack) & (points <= bounds[:, 2:] + slack)))
