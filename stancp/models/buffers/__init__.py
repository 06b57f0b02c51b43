"""Buffers: an exposure radius around each location, with many sources."""
