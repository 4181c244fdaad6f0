"""`DataMismatchError`, and the choice between raising it and warning."""

import warnings
from collections.abc import Iterable

from .._common.pickling import NamedType
from .._common.validate import ValidityWarning


class DataMismatchError(ValueError, metaclass=NamedType):
    """A recording has a fault that would make a result wrong by more than its standard error.

    The message names the likely cause and the remedy. With ``strict=False``, `measure` and
    `calibrate` return the doubtful result instead, with a `ValidityWarning`.
    """


def report_messages(faults: Iterable[str], notes: Iterable[str], strict: bool) -> None:
    """Raise for the first of ``faults`` if ``strict``. Warn the caller's caller of all the rest."""
    messages = [message for message in faults if message]
    if strict and messages:
        raise DataMismatchError(
            f"{messages[0].rstrip('.')}. With strict=False the doubtful result is returned"
        )
    for message in (*notes, *messages):
        warnings.warn(message, ValidityWarning, stacklevel=3)
