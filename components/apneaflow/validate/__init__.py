"""Decide which nights, and whether the cohort, can be used."""
