"""What a later job in this process would otherwise read or compute again."""

import threading
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Kept(Generic[Value]):
    """The newest values, by name, within a limit of memory. Jobs are threads, and share it."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._held: dict[str, tuple[Value, int]] = {}
        self._changing = threading.Lock()

    def keep(self, name: str, value: Value, size: int) -> None:
        with self._changing:
            self._held.pop(name, None)
            if size > self._most_bytes:
                return
            self._held[name] = value, size
            while sum(size for _, size in self._held.values()) > self._most_bytes:
                del self._held[next(iter(self._held))]

    def get(self, name: str) -> Value | None:
        held = self._held.get(name)
        return None if held is None else held[0]

    def take(self, name: str) -> Value | None:
        with self._changing:
            held = self._held.pop(name, None)
        return None if held is None else held[0]
