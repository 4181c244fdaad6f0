"""The formatting of a fitted value and its standard error, for a calibration's table."""

import math

from .._common.table import format_cell


def format_value_and_error(value: float, error: float) -> tuple[str, str]:
    """Format ``error`` to two significant digits, and ``value`` to the same decimal position.

    An error of 0 marks a fixed parameter, and ``inf`` an unidentified one.
    """
    if error in (0, math.inf):
        return format_cell(value, 4), "not fixed by the data" if error else "held"
    decimal_count = 1 - math.floor(math.log10(error))
    rounded = round(value, decimal_count)
    digit_count = decimal_count + 1 + math.floor(math.log10(max(abs(rounded), error)))
    return format_cell(rounded, max(digit_count, 2)), format_cell(error, 2)
