"""Boundaries: where neighbouring areas differ."""
