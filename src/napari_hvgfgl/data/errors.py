"""The one error that users meet, and the warning where a file can still be used."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user can mend. The message names the file or setting, the cause and a cure."""


class InputWarning(UserWarning):
    """Something odd in a file, from a function that returns nothing with warnings of its own."""


@contextmanager
def input_warnings() -> Iterator[list[str]]:
    """A list that holds the block's `InputWarning`s once it has ended, to show them elsewhere."""
    said: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        yield said
    said += [str(one.message) for one in caught if one.category is InputWarning]


def quoted(text: str) -> str:
    """A piece of a user's file, short enough for a message."""
    return repr(text if len(text) <= 60 else f"{text[:60]}…")


def some(items: Iterable[str], most: int = 6) -> str:
    """The first few of a list, for a message."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + rest
