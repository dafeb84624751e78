"""Errors whose text is meant for the operator: the command prints them without a traceback."""


class IonocastError(Exception):
    """A failure with a known cause outside the program."""


class InputError(IonocastError, ValueError):
    """A file, stream or setting that cannot be used. The text names it and the cause."""


class StoredDataError(IonocastError):
    """Stored bytes that are damaged, or that a later release wrote."""
