"""A Fit: summaries, diagnostics, prediction, comparison and storage."""
