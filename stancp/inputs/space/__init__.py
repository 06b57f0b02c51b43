"""Coordinates, reference systems, distances, shapes and sites.

Distances on the ground use the WGS 84 ellipsoid and work across the date line. They agree with exact geodesics to about
1 part in 100,000, and to 0.2% between nearly opposite points. `lonlat=False` overrides a geographic reference system.

A table of sources has the data's coordinate columns. When the data's locations are geometries, name them x and y, or
lon and lat, which beside a projected system are WGS 84. A table with both shapes and coordinate columns is read as its
shapes, unless the columns lie elsewhere. Points, lines and polygons may be mixed. Empty geometries are left out and
invalid ones repaired, with a note. A closed line has no inside, and a table of points along an outline stays points.

An edge is straight in its own coordinates, as GeoJSON defines it, so in degrees it follows a parallel and not the great
circle. One that spans over 180 degrees goes the short way. Reprojection cuts edges into lengths of at most 50 km, whose
middles can be off by about 50 m at mid-latitudes. Distances to a shape on the ground are within 2 parts in a million,
or 1 cm, of pyproj's, for edges of 2 to 6,000 km. The error near a line grows once the shapes' total length passes about
500,000 km.
"""
