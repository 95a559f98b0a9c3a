"""Finding the first free site or name without looking at all the others."""

import heapq
from collections.abc import Container, Iterable
from typing import Generic, TypeVar

T = TypeVar("T", int, str)


class Pool(Generic[T]):
    """Hands out items in a given order, which may have no end. Those that come back go out again first."""

    def __init__(self, order: Iterable[T]) -> None:
        self._fresh: enumerate[T] = enumerate(order)
        self._returned: list[tuple[int, T]] = []
        self._ranks: dict[T, int] = {}
        """Of the items that are out."""

    def take(self, in_use: Container[T]) -> T | None:
        """The first free item. One that is ``in_use`` without having been taken is passed over until it is released."""
        while entry := heapq.heappop(self._returned) if self._returned else next(self._fresh, None):
            rank, item = entry
            self._ranks[item] = rank
            if item not in in_use:
                return item
        return None

    def release(self, item: T) -> None:
        if item in self._ranks:
            heapq.heappush(self._returned, (self._ranks.pop(item), item))
