"""Compare two groups of people."""
