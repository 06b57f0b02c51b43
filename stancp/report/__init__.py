"""A fit as an HTML page. It knows a fit only by its public members, and a model only by its `About`."""
