"""What a loaded machine does and the plain cluster does not: batches, and slow snapshots."""

from functools import partial

from lasalle.cluster.local import LocalCluster


class BusyCluster(LocalCluster):
    """A host reads only `turn` after a frame has come, and makes one batch of all that it finds."""

    def __init__(self, listings, turn, **options):
        self._turn = turn
        self._unread = {}  # by host, so that they die with it
        super().__init__(listings, **options)

    def _at_host(self, name, sender, frame):
        host = self.hosts.get(name)
        if host is None or not self._turn:
            super()._at_host(name, sender, frame)
        elif host in self._unread:
            self._unread[host].append((sender, frame))
        else:
            self._unread[host] = [(sender, frame)]
            self.call_at(self.now + self._turn, partial(self._read, name, host))

    def _read(self, name, host):
        frames = self._unread.pop(host)
        if self.hosts.get(name) is host:
            host.begin(self.now)
            for sender, frame in frames:
                host.receive(sender, frame)
            if host.deadline <= self.now:
                host.tick()
            self._commit(name, host)


class Copy:
    """Stands for the forked copy that writes a snapshot. It may die, and is reaped late."""

    def __init__(self, trouble):
        self._trouble = trouble
        self._written = False

    def start(self, work):
        self._written = self._trouble.chance.random() < 0.8
        if self._written:
            work()
        else:
            self._trouble.count("snapshot lost")

    def outcome(self, wait):
        return self._written if wait or self._trouble.chance.random() < 0.5 else None
