"""What all models share: Model, Regression, Fit, diagnostics, comparison and saving. It knows no model by name."""
