"""From a night's probabilities to an AHI with an interval."""
