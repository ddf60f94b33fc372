"""Split subjects into folds and measure held-out predictions."""
