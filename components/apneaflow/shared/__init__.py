"""The types and small tools that every component uses."""
