"""A host's loop: receive a batch, stamp it, apply it, journal it, send the results."""

from time import monotonic_ns, time_ns
from typing import Final

from lasalle_core.hosting.host import PULSE, Host
from lasalle_core.hosting.steps import Flush, act
from lasalle_core.hosting.vigil import Vigil
from lasalle_core.messages.spec import Standing, Step
from lasalle_core.tether import Tether
from lasalle_core.times import SECOND
from lasalle_core.transport import Alarm, Switch

_BATCH: Final = 1_000  # commands or messages, past which a batch takes no more


class Loop:
    """`routes` gives each peer's routing id. With `manual`, only steps move the clock or tick."""

    def __init__(
        self,
        host: Host,
        switch: Switch,
        routes: dict[str, bytes],
        tether: Tether | None,
        vigil: Vigil | None,
        manual: bool,
    ) -> None:
        self._host = host
        self._switch = switch
        self._routes = routes
        self._names = {route: name for name, route in routes.items()}
        self._tether = tether
        self._line = tether.line.fileno() if tether is not None and manual else -1
        self._vigil = vigil
        self._manual = manual
        self._alarm = Alarm([switch.descriptor, self._line] if manual else [switch.descriptor])
        self._pulse_at = 0
        self._step: Step | None = None  # not yet answered
        self._flush: Flush | None = None
        # Stamps follow the wall clock forwards but not back, so that no timer is ever prolonged.
        self._epoch = max(time_ns(), host.now) - monotonic_ns()

    def run(self) -> None:
        """Until a signal says to stop."""
        host, switch, alarm = self._host, self._switch, self._alarm
        self._send(monotonic_ns())
        while not alarm.stopping:
            backlog = switch.readable()
            woken = [] if backlog else alarm.sleep(self._wake_at() - monotonic_ns())
            now = monotonic_ns()
            due = False
            if not self._manual:
                host.begin(self._epoch + now)
                due = host.deadline <= host.now
            pulsing = now >= self._pulse_at
            drained = True
            if backlog or due or pulsing:
                drained = self._read_batch()
            elif switch.descriptor in woken:
                self._read()  # it has waited for nothing, so let it wait for no other
            if due:
                host.tick(0 if drained else SECOND)
            if pulsing:
                host.pulse()
            if self._manual:
                self._obey(self._line in woken, now)
            self._send(now)
            if self._step is not None and self._flush is None:
                self._answer(self._step)
            if pulsing:
                self._upkeep()

    def _wake_at(self) -> int:
        if self._flush is not None:
            return min(self._pulse_at, self._flush.retry_at)
        if self._manual:
            return self._pulse_at
        return min(self._pulse_at, self._host.deadline - self._epoch)

    def _read(self) -> None:
        route = self._switch.receive()
        if route is not None:
            frame = self._switch.receive_more()
            sender = self._names.get(route)
            if sender is not None and not frame.more:
                self._host.receive(sender, frame.bytes)
            while frame.more:
                frame = self._switch.receive_more()

    def _read_batch(self) -> bool:
        """Whether nothing is left."""
        for _ in range(_BATCH):
            self._read()
            if not self._switch.readable():
                return True
            if self._host.commands >= _BATCH or self._host.frames >= _BATCH:
                break
        return False

    def _send(self, received: int) -> None:
        host = self._host
        if self._vigil is not None and self._vigil.marked:
            self._vigil.clear()
        applied = monotonic_ns()
        written = host.scribe.write(host.now)
        synced = monotonic_ns()
        for peer, frame in host.commit():
            trouble = self._switch.send(self._routes[peer], frame)
            if trouble:
                host.count("dropped", trouble)
        sent = monotonic_ns()
        stamp = host.now + sent - received
        host.measure(sent - received, synced - applied, written, stamp)

    def _upkeep(self) -> None:
        self._host.upkeep()
        if self._vigil is not None and not self._vigil.pulse():
            self._vigil = None
        if self._tether is not None:
            self._tether.beat()
        now = monotonic_ns()
        self._epoch = max(self._epoch, time_ns() - now - PULSE)
        self._pulse_at = now + PULSE

    def _obey(self, told: bool, now: int) -> None:
        if told and self._tether is not None:
            step = self._tether.receive()
            if not isinstance(step, Step):
                self._alarm.stopping = True
                return
            self._step = step
            self._host.begin(step.now)
            act(self._host, step.action)
            self._flush = Flush(self._host, step.peers) if step.action == "flush" else None
        if self._flush is not None and self._flush.done(now):
            self._flush = None

    def _answer(self, step: Step) -> None:
        self._step = None
        if self._tether is not None:
            tape = self._host.take_tape() if step.action == "tape" else {}
            self._tether.send(Standing(self._host.deadline, tape))
