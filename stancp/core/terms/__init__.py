"""The terms that a regression's predictor adds up. A model keeps those that are only its own in its folder."""
