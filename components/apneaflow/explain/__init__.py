"""What a saved model relies on, found by disturbing its input or its first layer."""
