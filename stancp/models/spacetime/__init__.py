"""SpaceTime: when a whole field changed."""
