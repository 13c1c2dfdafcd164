"""The table of finished orders, beside the standard library's."""

import random
from collections import deque
from weakref import WeakValueDictionary

from lasalle_core.client.tracker import TrackedOrder
from lasalle_core.client.weak_table import WeakTable


def order():
    return TrackedOrder("A", "XYZ", "buy", 1, None)


def test_it_finds_what_a_weak_dictionary_finds():
    chance, table, twin = random.Random(1), WeakTable(), WeakValueDictionary()
    held = [None] * 1_500
    for _ in range(20_000):
        key, place = chance.randrange(10_000), chance.randrange(len(held))
        if chance.random() < 0.9:
            twin[key] = held[place] = order()
            table.put(key, held[place])
        else:
            twin.pop(key, None)
            table.discard(key)
    assert len(table) == len(twin) > 1_000
    assert all(table.get(key) is twin.get(key) for key in range(10_000))


def test_dead_entries_do_not_pile_up():
    table = WeakTable()
    held = deque(maxlen=100)  # long enough to be added
    for key in range(10_000):
        held.append(order())
        table.put(key, held[-1])
    assert len(table) == 100 and len(table._entries) <= 1_024
