"""Bayesian spatial change-point models, written in Stan."""
