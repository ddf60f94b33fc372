"""Fit models and save them without pickles."""
