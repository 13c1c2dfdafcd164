"""The frames on their way to one shard or CBSX, with a window of bytes for each firm."""

from collections import deque
from collections.abc import Callable
from typing import Final

import msgspec

from lasalle_core.messages import internal
from lasalle_core.net.window import SendWindow
from lasalle_core.values.limits import FIRM_WINDOW, MAX_HELD_BYTES
from lasalle_core.values.symbols import firm_of

FRAME_COST: Final = 128  # bytes that are added for each frame, so that small ones count too

_BUNDLE: Final = 256 * 1024  # bytes of frames, past which they are sent at once

_encode: Final = msgspec.msgpack.Encoder().encode


class FirmLane:
    """One firm's window, and its frames that wait for room in it."""

    def __init__(self, firm: str) -> None:
        self.firm = firm
        self.window = SendWindow(FIRM_WINDOW)
        self.held: deque[tuple[str, bytes]] = deque()  # each with its session
        self.size = 0  # of those
        self.reviewed = 0  # how much had been sent at the last review


class Upstream:
    """Bundles clients' frames for a book server, and keeps each firm's in their order.

    `send` returns why a message did not leave, if it did not. `refuse` answers a frame as busy.
    """

    def __init__(
        self,
        name: str,
        route: bytes,
        send: Callable[[bytes, bytes], str],
        refuse: Callable[[bytes, str], None],
    ) -> None:
        self.name = name
        self.route = route
        self.gives_credit = False
        self.pending = False  # it is in the router's list of those to flush
        self._send = send
        self._refuse = refuse
        self._lanes: dict[str, FirmLane] = {}
        self._frames: list[bytes] = []
        self._size = 0

    def forward(self, firm: str, session: str, frame: bytes) -> None:
        lane = self._lanes.get(firm)
        if lane is None:
            lane = self._lanes[firm] = FirmLane(firm)
        if not lane.held and lane.window.room() > 0:
            self._pass(lane, frame)
        elif lane.size >= MAX_HELD_BYTES:
            self._refuse(frame, f"{MAX_HELD_BYTES:,} bytes of {firm}'s wait for {self.name}")
        else:
            lane.held.append((session, frame))
            lane.size += len(frame) + FRAME_COST

    def let_pass(self, firm: str, size: int) -> bool:
        """Count a frame that goes by other means, unless `forward` would do more than send it."""
        lane = self._lanes.get(firm)
        if lane is None or lane.held or not lane.window.has_slack(size + FRAME_COST):
            return False
        lane.window.sent += size + FRAME_COST
        return True

    def flush(self) -> None:
        if not self._frames:
            return
        frames, self._frames, self._size = self._frames, [], 0
        trouble = self._send(self.route, _encode(internal.Forward(frames)))
        if trouble:
            reason = f"{self.name} is {'overloaded' if trouble == 'full' else 'not running'}"
            for frame in frames:
                self._refuse(frame, reason)

    def credit(self, firm: str, sent: int) -> None:
        lane = self._lanes.get(firm)
        if lane is not None:
            lane.window.credit(sent)
            self._release(lane)

    def review(self) -> None:
        """Ask again for credit that has not come, and forget the firms that have gone quiet."""
        for lane in list(self._lanes.values()):
            if lane.window.awaits_credit():
                self._ask(lane)
                self._release(lane)
            elif lane.window.sent == lane.reviewed:
                del self._lanes[lane.firm]
            lane.reviewed = lane.window.sent

    def drop(self, target: str) -> None:
        """Lose the held frames of a session, or of a firm."""
        lane = self._lanes.get(firm_of(target))
        if lane is not None:
            lane.held = deque(it for it in lane.held if target not in (it[0], lane.firm))
            lane.size = sum(len(frame) + FRAME_COST for _, frame in lane.held)

    def _release(self, lane: FirmLane) -> None:
        while lane.held and lane.window.room() > 0:
            frame = lane.held.popleft()[1]
            lane.size -= len(frame) + FRAME_COST
            self._pass(lane, frame)

    def _pass(self, lane: FirmLane, frame: bytes) -> None:
        self._frames.append(frame)
        self._size += len(frame)
        lane.window.sent += len(frame) + FRAME_COST
        if lane.window.should_ask():
            self._ask(lane)
        elif self._size >= _BUNDLE:
            self.flush()

    def _ask(self, lane: FirmLane) -> None:
        """Ask for credit. A server that is away, or knows nothing of credit, holds nothing back."""
        self.flush()
        request = internal.CreditRequest(lane.firm, lane.window.sent, len(lane.held) > 0)
        if not self.gives_credit or self._send(self.route, _encode(request)) == "gone":
            lane.window.credit(lane.window.sent)
