"""Compare two groups of subjects."""
