"""User data in, checked arrays out."""
