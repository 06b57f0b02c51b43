"""Neighbours, in every form.

    neighbors=                                       is matched to the data by
    polygons                                         the `area` column, or the one column or index that holds the ids
    an edge table or a list of pairs                 id
    a dict of each area's neighbours                 id, or the data's index
    libpysal weights, a matrix with labels,          id, the data's index, or position
      or a GAL, GWT, INLA or WinBUGS file
    a matrix without labels                          position: the order of the data's rows, before `dropna`
    an array of each area's nearest neighbours       position

Edges may be given once or both ways, and any positive weight makes two areas neighbours. In an edge table with more
columns, name the ids `from` and `to`. An area that an edge table, a dict or a GWT file omits is an island; the other
forms must list every area. An unknown id is an error. 1001 matches 01001 when no other area could be meant.

Of spdep's files, write.nb.gal(nb, file, oldstyle = FALSE) holds ids, as does write.sn2gwt with useInd = TRUE. The
others, nb2INLA and dput(nb2WB(nb)) among them, hold row numbers. A match by index or position is noted. Unless polygons
bear it out, there is a warning if the labels are row numbers, or fit in two ways that give different neighbours.

Given neighbours are always the ones used, but are compared with any polygons. Those that follow a rule of distance, add
links to islands or omit a few borders get a note. Those that join other areas that do not touch, leave a bordering area
with none, or omit over a tenth of the borders get a warning.

Queen neighbours share a point, and rook neighbours a stretch of border. A gap or overlap under 0.1% of the smaller
area's width is closed, with a note. A gap of up to 1% keeps two areas apart, and a note says that they nearly touch.
"""
