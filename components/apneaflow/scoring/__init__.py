"""Score a night with a saved model."""
