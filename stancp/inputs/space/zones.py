"""Polygons of all that lies within some distance of sources, measured as the models measure it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._types import Array
from ...errors import InputError
from ..tables import geo
from . import shapes as shaping
from .geometry import Space
from .points import distinct
from .sources import Sources

_QUARTER = 32  # straight edges in a quarter of a circle, which leave it at most 0.03% short of its radius
_ANGLES = np.arange(0, 360, 90 / _QUARTER)
_AT_ONCE = 1000  # circles
_EDGE, _PIECE, _FARTHEST = 5, 300, 8000  # km on the ground: of a straight edge, a line drawn at once, and any reach


class Zones:
    """Draws in a space's own coordinates. Where those go round the world, shapes are cut at its edge."""

    def __init__(self, space: Space, points: Array) -> None:
        """The data's `points` tell whether longitudes run from -180 or from 0."""
        self.space, self._geopandas = space, geo.geopandas("Drawing a zone")
        self._west = 0.0
        if space.period and points[:, 0].max() <= space.period / 2:
            self._west = -space.period / 2

    def table(self, shapes: list[Any], **columns: Any) -> Any:
        """A GeoDataFrame of multipolygons. Longitude and latitude with no reference system are taken for WGS 84."""
        import shapely

        crs = "EPSG:4326" if self.space.crs is None and self.space.in_degrees else self.space.crs
        whole = [shapely.MultiPolygon(list(shaping.polygons(np.array([shape]))[0])) for shape in shapes]
        return self._geopandas.GeoDataFrame(columns, geometry=whole, crs=crs)

    def star(self, centre: Array, radii: Array, angles: Array) -> Any:
        """All within reach of a point, with a radius for each of these directions."""
        import shapely

        self._require_on_earth(np.max(radii))
        return self._placed(shapely.Polygon(self.space.destination(centre, radii, angles)))

    def around(self, sources: Sources, radius: float, which: Any = slice(None)) -> Any:
        """All within one radius of any of these sources."""
        import shapely

        shapes = (shapely.points(sources.points) if sources.shapes is None else sources.shapes)[which]
        if not self.space.curved:
            return shapely.union_all(shapely.buffer(shapes, radius, quad_segs=_QUARTER))
        self._require_on_earth(radius)
        if sources.shapes is None:
            return shapely.union_all(list(self._circles(sources.points[which], radius)))
        filled = map(self._cut, shaping.polygons(shapes)[0])
        return shapely.union_all([*filled, *(self._beside(line, radius) for line in self._pieces(shapes))])

    def around_nearest(self, sources: Sources, points: Array, radii: Array) -> Any:
        """All that has a source within the radius of the nearest of these points."""
        import shapely

        points, place = distinct(points)
        radii = np.bincount(place, radii) / np.bincount(place)
        if radii.max() == 0:
            return self.around(sources, 0)
        widest = [self.around(sources, radii.max(), [k]) for k in range(len(sources))]
        in_reach, found = shapely.STRtree(widest), []
        for point, radius, cell in zip(points, radii, self._cells(points, widest), strict=True):
            if len(near := in_reach.query(cell, "intersects")):
                found.append(self._part_near(cell, point, sources.only(near), radius))
        return shapely.union_all(found)

    def _part_near(self, cell: Any, point: Array, sources: Sources, radius: float) -> Any:
        """The part of a cell around a point that has a source within the radius. Few sources need to be drawn."""
        import shapely

        size = 1.01 * self.space.paired(point, shapely.get_coordinates(cell)).max()
        _, near, distance = sources.pairs_within(point, radius + size)
        nearest = distance.min(initial=np.inf)
        if nearest + size <= radius:
            return cell
        return cell & self.around(sources, radius, near[distance <= nearest + 2 * size])

    @staticmethod
    def where(shapes: list[Any], value: Callable[[Array], Array], levels: list[float]) -> list[Any]:
        """For each level, where a function of points attains it, to within the pieces that the shapes' edges make."""
        import shapely

        edges = shapely.union_all(shapely.get_rings(shaping.polygons(np.array(shapes))[0]))
        pieces = shapely.get_parts(shapely.polygonize([edges]))
        values = value(shapely.get_coordinates(shapely.point_on_surface(pieces)))
        return [shapely.coverage_union_all(pieces[values >= level]) for level in levels]

    def _cells(self, points: Array, cover: Any) -> list[Any]:
        """For each point, the part of a box around `cover` that is nearer to it than to the others."""
        import shapely

        stretch = np.array([1, self.space.aspect])
        sites = self.space.drawable(points) * stretch
        corners = np.vstack([sites, self.space.drawable(shapely.get_coordinates(cover)) * stretch])
        margin = 0.01 * np.ptp(corners, axis=0)
        box = shapely.box(*corners.min(axis=0) - margin, *corners.max(axis=0) + margin)
        cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=box))
        cells = cells[shapely.STRtree(cells).nearest(shapely.points(sites))] if len(cells) else np.array([box])
        return list(map(self._cut, shapely.transform(shapely.intersection(cells, box), lambda xy: xy / stretch)))

    # On the ground

    def _require_on_earth(self, radius: float) -> None:
        if (self.space.curved or self.space.projection) and radius * self.space.km_per_unit > _FARTHEST:
            raise InputError(
                f"The zone reaches {radius:,.0f} {self.space.unit}, which is too far round the world to draw. Ask "
                "for a higher probability, or use inside() for the places that matter."
            )

    def _circles(self, centres: Array, radius: float) -> Iterator[Any]:
        import shapely

        for start in range(0, len(centres), _AT_ONCE):
            rings = self.space.destination(centres[start : start + _AT_ONCE, None], radius, _ANGLES)
            yield from map(self._placed, shapely.polygons(rings))

    def _pieces(self, shapes: Array) -> Iterator[Array]:
        """The vertices of the shapes' lines and rings, in runs so short that the Earth is nearly flat along each."""
        import shapely

        space = self.space
        is_projected = space.crs is not None and space.crs.is_projected
        vertices, path, _ = shaping.paths(shapes)
        for line in np.split(vertices, np.flatnonzero(np.diff(path)) + 1):
            if np.ptp(line, axis=0).any():
                step = _EDGE / (space.km_per_unit if is_projected else 111)
                line = shapely.get_coordinates(shapely.segmentize(shapely.LineString(line), step))
            run = np.cumsum(space.paired(line[:-1], line[1:])) * space.km_per_unit // _PIECE
            for edges in np.split(np.arange(len(run)), np.flatnonzero(np.diff(run)) + 1):
                yield line[edges[0] : edges[-1] + 2]

    def _beside(self, line: Array, radius: float) -> Any:
        """All within a radius of a short line, drawn in the azimuthal equidistant projection about its middle."""
        import shapely

        space, middle = self.space, line[len(line) // 2]
        angle = np.radians(space.bearings(middle, line))
        flat = space.paired(middle, line)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        strip = shapely.segmentize(shapely.LineString(flat).buffer(radius, _QUARTER), _EDGE / space.km_per_unit)

        def back(xy: Array) -> Array:
            return space.destination(middle, np.hypot(*xy.T), np.degrees(np.arctan2(xy[:, 1], xy[:, 0])))

        return strip if strip.is_empty else self._placed(shapely.transform(strip, back))

    def _placed(self, polygon: Any) -> Any:
        """A valid shape, from a polygon whose vertices may lie on both sides of the date line."""
        import shapely

        space = self.space
        if not np.isfinite(shapely.get_coordinates(polygon)).all():
            raise InputError(
                "The zone runs off the map of the data's reference system. Ask for a higher probability, or fit the "
                "data in longitude and latitude."
            )
        if space.period:
            polygon = shaping.unwrapped(np.array([polygon]), space.period, space.in_degrees)[0]
        return self._cut(shapely.make_valid(polygon))

    def _cut(self, shape: Any) -> Any:
        """With any part that runs past the edge of the world moved to its other side."""
        import shapely
        from shapely.affinity import translate

        period, (west, south, east, north) = self.space.period, shape.bounds
        if not period or shape.is_empty or self._west <= west <= east <= self._west + period:
            return shape
        world = shapely.box(self._west, south - 1, self._west + period, north + 1)
        turns = range(int((west - self._west) // period), int((east - self._west) // period) + 1)
        return shapely.union_all([shapely.make_valid(translate(shape, -turn * period)) & world for turn in turns])
