"""Coordinates, reference systems, distances, shapes and sites."""
