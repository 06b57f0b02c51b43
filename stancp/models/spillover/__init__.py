"""Spillover: one radius around one source."""
