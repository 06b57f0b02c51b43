"""One module per model: arrays to Stan data and starts, and draws to named quantities."""
