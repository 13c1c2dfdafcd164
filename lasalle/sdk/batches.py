"""Gathers a thread's commands, so that they leave together or not at all."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from lasalle_core.client.tracker import TrackedOrder
from lasalle_core.messages.commands import Command

Entered = TrackedOrder | tuple[TrackedOrder, TrackedOrder] | None  # by a command: a cross has two
Item = tuple[str, Command, Entered]  # with its book


def orders_in(entered: Entered) -> Sequence[TrackedOrder]:
    return () if entered is None else entered if isinstance(entered, tuple) else (entered,)


class _ThreadBatch(threading.local):
    items: list[Item] | None = None  # None outside a batch


class Batcher(ABC):
    """Keeps each thread's open batch for a sender."""

    def __init__(self) -> None:
        self._batch = _ThreadBatch()

    @abstractmethod
    def send_all(self, items: list[Item], *, wait: object) -> None:
        """Send many commands."""

    @property
    def batched(self) -> Sequence[Item]:
        """What this thread's batch has gathered so far."""
        return self._batch.items or ()

    @property
    def batching(self) -> bool:
        return self._batch.items is not None

    @contextmanager
    def batch(self, *, wait: bool) -> Iterator[None]:
        """Gather this thread's commands, and send them at the end; on an error, none."""
        if self._batch.items is not None:
            yield
            return
        with self.gathering() as items:
            yield
        self.send_all(items, wait=wait)

    @contextmanager
    def gathering(self) -> Iterator[list[Item]]:
        """Gather this thread's commands, and send none of them."""
        items: list[Item] = []
        self._batch.items = items
        try:
            yield items
        except BaseException:
            for _, _, entered in items:
                for order in orders_in(entered):
                    order.end("rejected", "never sent")
            raise
        finally:
            self._batch.items = None
