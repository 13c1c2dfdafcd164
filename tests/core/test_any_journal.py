"""What every journal promises: the one in files, and the one on three NATS servers."""

import pytest

from lasalle_core.journal.forked import Forked
from lasalle_core.journal.interface import Damage
from tests.core.journals import drain
from tests.lasalle.cluster.wiring import eventually

RECORDS = [b"first", b"the second", b"and a third"]


def written(kept, records=RECORDS, **options):
    journal = kept.reopen(**options)[0]
    for record in records:
        journal.append(record)
    return journal


def test_records_come_back_in_order_after_each_of_several_restarts(kept):
    sizes = [1, 100_001, 512 * 1024, 512 * 1024 + 1, 3_000_000, 7]
    records = [bytes([1 + number]) * size for number, size in enumerate(sizes)]
    for count, record in enumerate([*records, b"last"]):
        journal, snapshot, found = kept.reopen()
        assert (snapshot, found) == ([], records[:count])
        journal.append(record)
        if count % 2:
            journal.close()


def test_recovery_starts_at_the_latest_snapshot_and_history_at_the_beginning(kept):
    journal = written(kept)
    journal.save([b"state", b"more state" * 100_000], wait=True)
    journal.append(b"after")
    assert kept.reopen()[1:] == ([b"state", b"more state" * 100_000], [b"after"])
    assert kept.history() == (0, [], [*RECORDS, b"after"])


def test_a_writer_can_read_itself_again_and_go_on(kept):
    journal = written(kept)
    journal.save([b"state"], wait=True)
    journal.append(b"after")
    contents = journal.read()
    assert (contents.first, *drain(contents)) == (3, [b"state"], [b"after"])
    journal.append(b"more")
    assert kept.reopen()[2] == [b"after", b"more"]


def test_a_snapshot_is_wanted_after_so_many_bytes_even_across_restarts(kept):
    journal = written(kept, [b"x" * 6_000], snapshot_after=10_000)
    assert not journal.wants_snapshot()
    journal = written(kept, [b"x" * 6_000], snapshot_after=10_000)
    assert journal.wants_snapshot()
    journal.save([b"state"], wait=False)
    assert not journal.wants_snapshot()
    assert journal.tidy() == ["written"]
    assert not journal.wants_snapshot()


def test_a_snapshot_in_the_background_stands_for_the_records_before_it_only(kept):
    journal = written(kept, background=Forked())
    journal.save([b"state"], wait=False)
    journal.append(b"meanwhile")
    assert eventually(journal.tidy) == ["written"]
    assert kept.reopen()[1:] == ([b"state"], [b"meanwhile"])


def test_a_snapshot_that_fails_leaves_the_records(kept):
    journal = written(kept, background=Forked())
    journal.save((b"%d" % (1 / zero) for zero in [0]), wait=False)
    assert eventually(journal.tidy) == ["failed"]
    assert kept.reopen()[1:] == ([], RECORDS)


@pytest.mark.parametrize(("keep", "first"), [(None, 0), (2, 3), (0, 5)])
def test_old_records_are_kept_unless_limited(kept, keep, first):
    journal = written(kept, [], keep=keep)
    for count in range(1, 6):
        journal.append(b"%d" % count)
        journal.save([b"after %d" % count], wait=True)
    start = [b"after %d" % first] if first else []
    assert kept.history() == (first, start, [b"%d" % n for n in range(first + 1, 6)])
    assert len(kept.snapshots()) <= 3
    assert kept.reopen()[1:] == ([b"after 5"], [])


def test_a_damaged_snapshot_is_refused_and_removing_it_falls_back_on_the_records(kept):
    written(kept).save([b"state"], wait=True)
    (name,) = kept.snapshots()
    kept.spoil_snapshot(name)
    with pytest.raises(Damage, match=rf"{name} .*damaged at byte 20.*remove it"):
        kept.reopen()
    kept.remove_snapshot(name)
    assert kept.reopen()[1:] == ([], RECORDS)
