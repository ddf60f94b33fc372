"""Turn a night's windows into what a model reads."""
