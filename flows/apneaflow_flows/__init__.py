"""Prefect flows, the DVC bridge and the command line."""

import os

# Prefect reads this at its import. Its records still reach its server; users get our own words.
os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
