"""The search for a method's best hyperparameters."""
