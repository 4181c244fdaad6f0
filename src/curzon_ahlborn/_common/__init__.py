"""Utilities for every layer: validation, tables, progress bars, pickling and file output."""
