"""What this process has lately worked out, within a fixed amount of memory."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import TypeVar, cast

Value = TypeVar("Value")

# Allowed for each entry, on top of its bytes. Any value that is not bytes must be small.
_ENTRY_BYTES = 1500


def _size(value: object) -> int:
    return _ENTRY_BYTES + (len(value) if isinstance(value, bytes) else 0)


class Recent:
    """Holds one version of each value, and forgets first the one unused for longest."""

    def __init__(self, most_bytes: int = 64_000_000) -> None:
        self._most_bytes, self._bytes = most_bytes, 0
        self._values: OrderedDict[Hashable, tuple[Hashable, object]] = OrderedDict()
        self._lock = Lock()

    def get(self, key: Hashable, version: Hashable, compute: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._values and self._values[key][0] == version:
                self._values.move_to_end(key)
                return cast(Value, self._values[key][1])
        value = compute()
        with self._lock:
            if key in self._values:
                self._bytes -= _size(self._values.pop(key)[1])
            self._values[key] = version, value
            self._bytes += _size(value)
            while self._bytes > self._most_bytes:
                self._bytes -= _size(self._values.popitem(last=False)[1][1])
        return value
