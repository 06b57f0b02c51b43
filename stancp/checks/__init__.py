"""Checks of the assumptions that a verdict rests on, one to a file. docs/checks.md describes them."""
