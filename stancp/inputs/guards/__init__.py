"""Signs that valid input is not what was meant. A guard says so, and changes nothing.

A value is far from the rest
    A code such as -999 lies beyond a gap, in any number of rows. Or a few values, or one fill value in many rows,
    stretch the column's range over 5 times, and by far more than its own tail explains. In simulated normal, lognormal,
    t(5) and count columns this is reported in under 1% of those with 20 rows, and in at most 0.2% of those with 100 to
    50,000.
A location is far from the rest
    Up to 5% of the sites lie beyond a gap of 3 times the others' width, or 10 times with 5 to 19 sites. Less will do at
    (0, 0), and for sites with a lost sign, swapped coordinates or another unit. The source is far if it is farther from
    every row than the data are wide.
Rows, sources or sites are repeated
    Every row is there more than once, a stretch of rows comes again, or three or more copies would not agree by chance.
    Two sources have the same weight and, but for rounding, the same place. One site is another with decimals dropped.
A length is in another unit
    The radius's bound or prior reaches 5 times past the farthest row, or stops below 1% of the median distance.
    `distance_scale` is 300 times off the largest distance.
The coordinates are not what they are said to be
    Plain columns look like degrees, or coordinates lie over 15 degrees outside their reference system's area of use.
A coefficient for every few rows
    A binary or binomial outcome has over 5 coefficients and under 10 trials for each. This also makes
    diagnostics()["ok"] false.

Skewed counts, incomes, rare indicators, repeated visits, shared addresses and a national list of sources are ordinary.
Distances that all agree to 1 part in 1,000 are an error. Where index labels repeat, rows are named by position.
"""
