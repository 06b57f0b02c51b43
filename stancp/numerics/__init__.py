"""Searches, Laplace fits, blocks, fields and diagnostics: arrays in, arrays out."""
