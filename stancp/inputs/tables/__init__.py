"""Files, cells, columns, dates and formulas. All repair of messy files is here.

Files
    Text is separated by commas, semicolons, tabs, bars or spaces, or as a `sep=` line says, and may be compressed
    (gzip, bzip2, xz, zip). It is UTF-8, UTF-16 or UTF-32, or else in whichever of code pages 1252, 1250, 1251, Mac
    Roman and DOS 850 looks most like words. Numbers never depend on that choice, and garbled labels draw a warning.
    Titles, comments, footnotes, and empty rows and columns are passed over. Rows of labels or units under the header,
    and rows of totals, are left out with a warning. R's row names are understood. Stray spaces and the Unicode form of
    accents do not matter, nor does a column name's case if only one column fits.
    A shapefile may be zipped. SAS format catalogues are not read. Save an sf map as a GeoPackage.

Numbers
    Decimal commas, thousands separators, exponents and percentages (12.5% is 0.125) are read exactly. TRUE/FALSE, T/F,
    yes/no and Y/N are 1 and 0. Infinite values are errors. When every value in a column reads both ways, the file's
    other columns decide. If they cannot:

                                              1.234    1,234
        comma-separated file                  1.234    1234
        semicolon-separated file              error    1.234
        any other file, or text in a frame    1.234    error

Categories and ids
    Text is categorical, but for a column that is mostly numbers: there a cell such as 0.4km is an error. Text that
    looks like measurements (ND, <0.5, 12.5*, 74.36 W) draws a warning as a predictor, and is an error where numbers are
    needed. Ids keep their leading zeros, and are then categorical. Across tables 7, 7.0 and "7" are one id, as are
    100000 and 1e+05. Labels that differ only in case, spacing or punctuation stay apart, with a warning.
    Factors and Categoricals keep their levels. A column whose values all have labels becomes categories in the order
    of its codes, and a partly labelled one stays numbers. Declared missing codes are missing.

Missing values
    anywhere                               an empty cell or geometry
    in a text or Excel file                NA  N/A  NaN  NULL  #N/A  .  ?  and - unless the column also holds +
    among numbers, yes and no, or dates    those, and None  missing  unknown  ..  :  (X)  [x]
    To use NA as a label, pass pandas.read_csv(path, keep_default_na=False).

Dates
    03.04.2020 is day first. 03/04/2020 is read as another date in its column shows, or is an error. A month, quarter
    or week stands for its first day. 43924 in a column named like a date is a spreadsheet's day number, except in the
    files of statistics packages, whose own formats decide. Two-digit years run from 1969 to 2068. Times with a zone
    become local clock times, or UTC where a change of offset would distort their gaps. R's times that name no zone are
    in your computer's. stancp.inputs.tables.periods describes periods that are written as digits.
"""
