"""Support for `run.py`: the virtual environment, the notebook runner and output to _build."""
