"""Figures drawn from a Fit. They are made without pyplot, so they need no screen."""
