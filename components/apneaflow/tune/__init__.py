"""The search for a method's best model parameters."""
