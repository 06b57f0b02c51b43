"""Files, cells, columns, dates and formulas. All repair of messy files is here."""
