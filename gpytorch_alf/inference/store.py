"""The finished pieces of a run, by name."""

from collections.abc import Callable
from typing import Any

State = dict[str, Any]


class Store:
    """Keeps pieces in memory. Each holds only JSON values, arrays and tables."""

    def __init__(self) -> None:
        self.states: dict[str, State] = {}

    def put(self, key: str, state: State) -> None:
        self.states[key] = state

    def once(self, key: str, compute: Callable[[], State]) -> State:
        """Return the piece, and compute it only if it is not kept yet."""
        if key not in self.states:
            self.put(key, compute())
        return self.states[key]
