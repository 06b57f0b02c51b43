"""Formulas to outcomes, offsets and design matrices.

A formula is parsed here and never run as Python, so that of a saved fit from anywhere is safe to open.
formulaic expands the terms and encodes their values.
"""

from .formula import Formula
from .grouping import Grouping

__all__ = ["Formula", "Grouping"]
