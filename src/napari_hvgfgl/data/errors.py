"""The one error that users meet."""

from collections.abc import Iterable


class InputError(ValueError):
    """Something the user can mend. The message names the file or setting, the cause and a cure."""


def quoted(text: str) -> str:
    """A piece of a user's file, short enough for a message."""
    return repr(text if len(text) <= 60 else f"{text[:60]}…")


def some(items: Iterable[str], most: int = 6) -> str:
    """The first few of a list, for a message."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + rest
