"""Holds the present state, and tells those who watch it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.plugin.state.state import Notice, State


@dataclass(eq=False)
class Watch:
    """Calls `react` whenever what `select` picks from the state has changed."""

    select: Callable[[State], object]
    react: Callable[[State], object]
    seen: object


class Session:
    def __init__(self) -> None:
        self.state = State()
        self._watches: list[Watch] = []

    def watch(self, select: Callable[[State], object], react: Callable[[State], object]) -> Watch:
        """React now, and after every change to the selected value."""
        watch = Watch(select, react, select(self.state))
        self._watches.append(watch)
        react(self.state)
        return watch

    def unwatch(self, watch: Watch) -> None:
        self._watches.remove(watch)

    def set(self, state: State) -> None:
        self.state = state
        # A reaction may change the state again, so each watch looks at the newest.
        for watch in list(self._watches):
            selected = watch.select(self.state)
            if selected != watch.seen:
                watch.seen = selected
                watch.react(self.state)

    def update(self, **fields: Any) -> None:
        self.set(replace(self.state, **fields))

    def change(self, transition: Callable[..., State], *args: Any, **keywords: Any) -> None:
        """Apply one of `changes`. If it refuses, say why."""
        with self.reporting():
            self.set(transition(self._without_error(), *args, **keywords))

    def say(self, text: str) -> None:
        self.update(notice=Notice(text))

    def complain(self, text: str) -> None:
        self.update(notice=Notice(text, is_error=True))

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn what the user can mend into a notice."""
        try:
            yield
        except InputError as error:
            self.complain(str(error))

    def _without_error(self) -> State:
        return replace(self.state, notice=Notice()) if self.state.notice.is_error else self.state
