"""Scoring many nights, and the files that they leave: reports, a summary and a trend."""
