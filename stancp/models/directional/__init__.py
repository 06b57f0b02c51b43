"""Directional: a radius that varies with direction."""
