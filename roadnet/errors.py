"""Errors that users see as a message, without a traceback."""


class FleetshiftError(Exception):
    """A failure with a known cause. The command line prints it and exits 1."""


class InputError(FleetshiftError):
    """Bad input or usage. The message says where, what, and what to do. The command line exits 2."""
