"""The HTTP service and its store. It needs nothing of training."""
