"""Seeded nights with planted effects, for the demo and for tests."""
