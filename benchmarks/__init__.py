"""The simulators and the exact distributions, timed beside their peers: `python3 run.py bench`."""
