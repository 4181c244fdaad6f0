"""Reduce the startup and garbage collection time of every interpreter under `run.py test`."""

import gc
import sys

# By default the collector runs after every 700 new objects, and imports and sympy make millions.
gc.set_threshold(100_000)

# jsonschema imports this if it is installed, which takes over a second. It checks web addresses
# in schemas that ask for that, and the notebook format does not.
sys.modules["rfc3987_syntax"] = None
