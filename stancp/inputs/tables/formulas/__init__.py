"""Formulas to outcomes, offsets and design matrices.

A formula is parsed here and never run as Python, so that of a saved fit from anywhere is safe to open.
formulaic expands the terms and encodes their values.

Functions
    of each row    ifelse pmax pmin clip as.numeric as.integer round floor ceiling abs sign log log10 log2 log1p exp
                   expm1 sqrt sin cos asin tanh; pi is known inside sin and cos
    transforms     center scale poly bs cr cc mean median sd min max sum. New rows get the fitted rows' means and knots.
                   bs takes R's arguments, and refuses values beyond its Boundary.knots.
    categories     factor(g, levels=, labels=), as.factor, relevel, cut, and C(g, contrast) with Treatment, Sum,
                   Helmert, Poly, Diff, or R's contr.treatment(3, base=2) and the like

Unlike R
    An ordered factor has treatment contrasts. Capitals sort before small letters when the reference level is picked.
    as.numeric of labels is refused, as are `~ .` and an interaction with a combination of levels that no row has.
    `a %in% g` means `g / a`, and T and F in a comparison are column names. A logical term, or a column of yes and no,
    is one column of 0 and 1: x:I(z > 5) is one slope, and x:factor(z > 5) gives R's two.

Groups and strata
    strata(a, b), strata(a:b) and strata(a) + strata(b) all give a stratum for each combination. A grouping term is an
    error if it has one level, divides the rows as another does, or is constant within every stratum.

The event, of two labels
    0 and 1, yes and no, TRUE and FALSE      1, yes, TRUE
    an ordered categorical                   the higher level
    a plain pair, such as case and control   the first of the pair; likewise dead, positive, and x against not x
    any other categorical, or factor(y)      the second level, as in R
    any other text                           an error; write I(status == "relapsed")
"""

from .formula import Formula
from .grouping import Grouping

__all__ = ["Formula", "Grouping"]
