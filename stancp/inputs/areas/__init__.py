"""Neighbours, in every form."""
