"""Prefect flows, the DVC bridge and the command line."""

import gc
import os

# Prefect reads this at its import. Its records still reach its server; users get our own words.
os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
# At the default of 700, a quarter of the libraries' import time goes to the garbage collector.
gc.set_threshold(50_000)
