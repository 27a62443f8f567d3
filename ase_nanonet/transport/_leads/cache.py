"""The leads' solutions, kept for scans over the device's potential."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Lock
from typing import TypeVar, cast

import numpy as np

CAPACITY = 128 * 2**20  # bytes; a bound, so that a scan's memory does not grow with its energies
_LASTING_CAPACITY = 2 * CAPACITY
_OVERHEAD = 2000  # bytes of Python objects per entry

Value = TypeVar("Value")


def _size(value: object) -> int:
    if isinstance(value, np.ndarray):
        return getattr(value.base, "nbytes", value.nbytes)  # a view keeps its whole base alive
    parts = value if isinstance(value, tuple) else getattr(value, "__dict__", {}).values()
    return sum(map(_size, parts))


@dataclass(frozen=True)
class _Lasting:
    key: Hashable


class LeadCache:
    """Drops the entries least recently used once it holds CAPACITY bytes."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[object, int]] = OrderedDict()
        self._lasting: dict[Hashable, object] = {}
        self.bytes = self._lasting_bytes = 0
        self._new: dict[Hashable, object] | None = None
        self._lock = Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return LeadCache, ()

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return cast(Value, self._entries[key][0])
        return self._made(key, compute)

    def lasting(self, key: Hashable, compute: Callable[[], Value]) -> Value | None:
        """For what is too dear to be made twice. It is never dropped, so once there is no more room, this is None."""
        if _Lasting(key) in self._lasting:
            return cast(Value, self._lasting[_Lasting(key)])
        return self._made(_Lasting(key), compute) if self._lasting_bytes < _LASTING_CAPACITY else None

    def _made(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        value = compute()
        self.update({key: value})
        if self._new is not None:
            self._new[key] = value
        return value

    def update(self, values: dict[Hashable, object]) -> None:
        with self._lock:
            for key, value in values.items():
                if isinstance(key, _Lasting):
                    self._lasting_bytes += (key not in self._lasting) * _size(value)
                    self._lasting[key] = value
                elif key not in self._entries:
                    self._entries[key] = value, _size(value) + _OVERHEAD
                    self.bytes += self._entries[key][1]
            while self.bytes > CAPACITY:
                self.bytes -= self._entries.popitem(last=False)[1][1]

    @contextmanager
    def recording(self, wanted: bool) -> Iterator[dict[Hashable, object]]:
        """Collect what is added inside the block, for a worker process to send home."""
        new: dict[Hashable, object] = {}
        self._new = new if wanted else None
        try:
            yield new
        finally:
            self._new = None
