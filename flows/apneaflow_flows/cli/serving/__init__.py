"""Commands that put a model into service, and watch it there."""
