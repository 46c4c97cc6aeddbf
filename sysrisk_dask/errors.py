"""Failures that reach the user as a message, not as a traceback."""

from collections.abc import Iterable


class InputError(ValueError):
    """Bad data or settings. Running again will not help; the command exits with 2."""


class RunError(RuntimeError):
    """The cluster or the storage failed. Running again resumes; the command exits with 1."""


class DamagedError(InputError):
    """A file of a store is missing, or is not as it was written."""


class RefusedError(RunError):
    """The storage refuses these credentials, and will go on doing so."""


class LockLostError(RunError):
    """Another writer has taken over the store."""


def listing(names: Iterable[object], most: int = 6) -> str:
    """Name a few things in a message, and count the rest."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
