"""Split people into folds and measure held-out predictions."""
