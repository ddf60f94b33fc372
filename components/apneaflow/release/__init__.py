"""The gate that a model must pass, and the releases that have passed it."""
