"""The wire session, without I/O: frames and the time go in; frames and callbacks come out.

Each command is applied once, and each report is delivered once and in order, whatever is lost,
repeated or reordered on the way. It asks for the latest vocabulary, and passes over any message
that it does not know. Times are nanoseconds on any clock that never goes backwards.
"""

from collections.abc import Callable
from itertools import groupby
from typing import Any, Final, Literal

import msgspec

from lasalle_core.client.callbacks import Listener
from lasalle_core.client.pending import BookChannel, PendingQuestion, last_of
from lasalle_core.messages import wire
from lasalle_core.messages.commands import Command, MassQuote
from lasalle_core.messages.queries import Account, AskAccount, Declined, Question, Reply
from lasalle_core.messages.tolerant import ENVELOPES, REPLIES, REPORTS
from lasalle_core.messages.vocabulary import LATEST
from lasalle_core.net.reports_frame import EncodedArray, ReportsFrame, reports_frame
from lasalle_core.values.limits import MAX_BATCH
from lasalle_core.values.times import MILLISECOND, NEVER, SECOND

BEAT: Final = SECOND
RETRY: Final = 200 * MILLISECOND  # doubles while nothing comes back, up to eight times this
WINDOW: Final = 500  # frames in flight to one book

_NOTHING: Final = MassQuote([])  # uses up a number
_encode: Final = msgspec.msgpack.Encoder().encode
_UNKNOWN_REPLY: Final = Declined("this client does not know the exchange's reply; upgrade it")


class WireSession:
    """Numbers commands and repeats them until acknowledged, and delivers reports in order.

    Call `start` once, `receive` with each frame, and `tick` whenever `deadline` has come.
    `send` may lose a frame, but must not call back. To resume after a crash, store `market` and
    each channel's `sent` and `wanted`, and give them to the constructor and to `join`.
    """

    def __init__(
        self,
        name: str,
        send: Callable[[bytes], None],
        listener: Listener,
        market: str = "",
        beat: int = BEAT,
        retry: int = RETRY,
    ) -> None:
        self.name = name
        self.hello = _encode(wire.Hello(wire.VERSION, name, ""))
        self.listener = listener
        self.market = market
        self.directory: wire.Directory | None = None
        self.channels: dict[str, BookChannel] = {}
        self.watching = False  # gets reports, but does not keep the firm connected; then `poke`
        self.deadline = NEVER
        # If set, it takes the place of `send` for new commands, and gets them before encoding too.
        self.send_commands: Callable[[wire.Commands, bytes], None] | None = None
        # During `on_reports`: the array that they were decoded from, if they are the whole of it.
        self.encoded_reports: EncodedArray | None = None
        self._send = send
        self._beat_interval = beat  # NEVER on a network that loses nothing
        self._retry = retry
        self._beat_at = NEVER
        self._asked: dict[int, PendingQuestion] = {}
        self._ref = 0  # from the clock, so that a name's next user takes no old answer for its own

    def start(self, now: int) -> None:
        self._send(self.hello)
        self._beat_at = now + self._retry
        self._wake_at(self._beat_at)

    def join(self, book: str, now: int, sent: int | None = None, wanted: int = 0) -> BookChannel:
        """Listen to a book: from report `wanted`, or else from the firm's account as it stands.

        With `sent`, commands are numbered on from there, and any that the book already has are
        not applied again. Without, they follow whatever this session's name has sent before.
        """
        channel = self.channels.get(book)
        if channel is None:
            channel = self.channels[book] = BookChannel(book, sent, wanted)
            if self.directory is not None:
                self._greet(channel, now)
        return channel

    def ready(self, book: str) -> bool:
        """Say whether commands leave at once. Until then they wait, and their numbers may shift."""
        channel = self.channels.get(book)
        return channel is not None and channel.heard and channel.wanted > 0

    def leave(self, book: str) -> None:
        if self.channels.pop(book, None) is not None:
            self._send(_encode(wire.Goodbye(wire.VERSION, self.name, book)))

    def submit(self, book: str, commands: list[Command], now: int) -> int:
        """Send 1 to MAX_BATCH commands as one frame, and return the number of the last."""
        channel = self.channels.get(book) or self.join(book, now)
        frame = wire.Commands(wire.VERSION, self.name, book, channel.sent + 1, commands, LATEST)
        encoded = _encode(frame)
        channel.sent += len(commands)
        if (
            channel.heard
            and channel.wanted
            and not channel.waiting
            and len(channel.in_flight) < WINDOW
        ):
            channel.in_flight.append(frame)
            if self.send_commands is None:
                self._send(encoded)
            else:
                self.send_commands(frame, encoded)
        else:
            channel.waiting.append(frame)
        if channel.retry_at == NEVER:
            self._restart_retry(channel, now)
        return channel.sent

    def ask(self, book: str, question: Question, then: Callable[[Reply], None], now: int) -> int:
        """Ask until the book answers, and call `then` once. Returns a reference for `forget`."""
        self._ref = max(self._ref + 1, now)
        return self._request(
            wire.Ask(wire.VERSION, self.name, book, self._ref, question, LATEST), then, now
        )

    def disturb(
        self,
        target: str,
        action: Literal["drop", "delay", "refuse"],
        duration: int,
        then: Callable[[Reply], None],
        now: int,
        **refusal: Any,
    ) -> int:
        """Ask the router for a `Disturb`, with any later fields. It is answered like a question."""
        self._ref = max(self._ref + 1, now)
        head = (wire.VERSION, self.name, "", self._ref)
        frame = wire.Disturb(*head, target, action, duration, **refusal)
        return self._request(frame, then, now)

    def request(
        self, frame: Callable[[int], wire.Envelope], then: Callable[[Reply], None], now: int
    ) -> int:
        """Send the router an envelope, made from its reference. It is answered like a question."""
        self._ref = max(self._ref + 1, now)
        return self._request(frame(self._ref), then, now)

    def forget(self, ref: int) -> None:
        self._asked.pop(ref, None)

    def idle(self) -> bool:
        """Say whether every command is done, every question answered and every report here."""
        return not self._asked and all(
            channel.retry_at == NEVER for channel in self.channels.values()
        )

    def poke(self, now: int) -> None:
        """Do at once what the timers would: after a reconnection, or a book's restart."""
        for channel in self.channels.values():
            channel.resent = channel.chased = 0
            self._greet(channel, now)
            for frame in channel.in_flight:
                self._send(_encode(frame))
        for asked in self._asked.values():
            self._send(_encode(asked.frame))

    def tick(self, now: int) -> None:
        """Send the heartbeats and the repeats that are due."""
        beating = now >= self._beat_at
        if self.directory is None:
            self.deadline = NEVER
            self.start(now)
            return
        if beating:
            self._beat_at = min(now + self._beat_interval, NEVER)
        deadline = self._beat_at
        for channel in self.channels.values():
            overdue = now >= channel.retry_at
            if overdue:
                channel.resent = channel.chased = 0
                channel.pause = min(2 * channel.pause, 8 * self._retry)
                channel.retry_at = now + channel.pause
                if channel.in_flight:  # the book's answer to the last frame says what it lacks
                    self._send(_encode(channel.in_flight[-1]))
            if overdue or beating:
                self._beat(channel)
            deadline = min(deadline, channel.retry_at)
        for asked in self._asked.values():
            if now >= asked.retry_at:
                asked.pause = min(2 * asked.pause, 8 * self._retry)
                asked.retry_at = now + asked.pause
                if asked.frame.book in self.channels:  # reports may have been lost with it
                    self._beat(self.channels[asked.frame.book])
                self._send(_encode(asked.frame))
            deadline = min(deadline, asked.retry_at)
        self.deadline = deadline

    def receive(self, frame: bytes, now: int) -> None:
        """Take a frame from the router, and tell the listener what is new in it."""
        message = ENVELOPES.one(frame)
        if type(message) is wire.Reports:
            self.receive_reports(reports_frame(message), now)
        elif isinstance(message, wire.Answer):
            asked = self._asked.pop(message.ref, None)
            if asked is not None:
                self.listener.on_answer(asked.then, REPLIES.one(message.reply) or _UNKNOWN_REPLY)
        elif isinstance(message, wire.Directory):
            self._take_directory(message, now)
        elif isinstance(message, wire.Refused):
            self._take_refusal(message)
        elif isinstance(message, wire.Dropped):
            for joined in self.channels.values():
                self._restart_retry(joined, now)
            self.listener.on_dropped(message.duration)
        elif message is None or (channel := self.channels.get(message.book)) is None:
            return
        elif isinstance(message, wire.Resend):
            self._resend(channel, message.expected)
        elif isinstance(message, wire.Behind) and message.oldest > channel.wanted > 0:
            self._catch_up(channel, now)

    def _take_directory(self, directory: wire.Directory, now: int) -> None:
        anew = self.market not in ("", directory.market)
        if anew:
            self.channels.clear()
            self._asked.clear()
        self.market = directory.market
        self.directory = directory
        self._beat_at = min(now + self._beat_interval, NEVER)
        self._wake_at(self._beat_at)
        self.poke(now)
        self.listener.on_directory(directory, anew)

    def receive_reports(self, message: ReportsFrame, now: int) -> None:
        """Note what the book acknowledges, deliver its new reports, and ask for any in a gap."""
        channel = self.channels.get(message.book)
        if channel is None:
            return
        received, done, first, end = message.received, message.done, message.first, message.next
        moved = not channel.heard
        if moved:
            self._first_answer(channel, received)
        if received > channel.received:
            channel.received = received
            moved = True
        in_flight = channel.in_flight
        while in_flight and last_of(in_flight[0]) <= channel.received:
            in_flight.popleft()
        if end > channel.latest:
            channel.latest = end
        wanted = channel.wanted
        if first <= wanted < end:
            reports = REPORTS.each(message.reports)
            if first < wanted:
                del reports[: wanted - first]
            if reports:
                moved = True
                channel.wanted += len(reports)
                whole = message.reports if first == wanted else None
                self._deliver(channel.book, wanted, message.time, reports, whole)
        elif 0 < wanted < end and channel.chased != wanted:
            channel.chased = wanted
            self._beat(channel)
        if done > channel.done and channel.wanted >= end:
            moved = True
            channel.done = done
            self.listener.on_done(channel.book, done)
        if channel.waiting:
            self._send_waiting(channel)
        if channel.done >= channel.sent and channel.wanted >= channel.latest:
            channel.retry_at = NEVER
        elif moved or channel.retry_at == NEVER:
            self._restart_retry(channel, now)

    def _deliver(
        self,
        book: str,
        first: int,
        time: int,
        reports: list[Any],
        whole: EncodedArray | None,
    ) -> None:
        """Give the listener each run of known reports, under its own number."""
        if all(reports):
            self.encoded_reports = whole
            self.listener.on_reports(book, first, time, reports)
            return
        self.encoded_reports = None
        for known, group in groupby(reports, key=bool):
            run = list(group)
            if known:
                self.listener.on_reports(book, first, time, run)
            first += len(run)

    def _first_answer(self, channel: BookChannel, received: int) -> None:
        """Number our commands on from those that this session's name has sent before."""
        channel.heard = True
        if not channel.numbered:
            channel.sent += received
            channel.done = received
            for frame in channel.waiting:
                frame.first += received

    def _send_waiting(self, channel: BookChannel) -> None:
        while (
            channel.heard and channel.wanted and channel.waiting and len(channel.in_flight) < WINDOW
        ):
            channel.in_flight.append(channel.waiting.popleft())
            self._send(_encode(channel.in_flight[-1]))

    def _resend(self, channel: BookChannel, expected: int) -> None:
        """Send again every frame from the command that the book expects."""
        if channel.resent == expected or not channel.in_flight:
            return
        channel.resent = expected
        # The first release forgot idle sessions, so an upgraded book may count from 1 again.
        # Filling the gap keeps our numbers, and does no harm if this message is merely an old one.
        oldest = channel.in_flight[0].first
        for first in range(expected, oldest, MAX_BATCH):
            filler: list[Command] = [_NOTHING] * min(MAX_BATCH, oldest - first)
            frame = wire.Commands(wire.VERSION, self.name, channel.book, first, filler, LATEST)
            self._send(_encode(frame))
        for frame in channel.in_flight:
            if last_of(frame) >= expected:
                self._send(_encode(frame))

    def _take_refusal(self, why: wire.Refused) -> None:
        """Give up on a refused frame, or else on the whole book."""
        if why.code in ("rate", "busy"):
            return  # the retry timer sends it again
        book = why.book
        channel = self.channels.get(book)
        if why.code in ("malformed", "limit"):
            for frame in channel.in_flight if channel is not None else ():
                if frame.first == why.first and frame.commands[0] is not _NOTHING:
                    refused, frame.commands = frame.commands, [_NOTHING] * len(frame.commands)
                    self._send(_encode(frame))  # later commands keep their numbers
                    self.listener.on_refused(book, frame.first, refused, why)
                    return
            if channel is None or channel.heard:
                return
        for ref, asked in list(self._asked.items()):
            if asked.frame.book == book:
                del self._asked[ref]
                asked.then(Declined(why.reason))
        if channel is not None:
            del self.channels[book]
            for frame in (*channel.in_flight, *channel.waiting):
                self.listener.on_refused(book, frame.first, frame.commands, why)
        self.listener.on_refused(book, 0, [], why)

    def _request(self, frame: wire.Envelope, then: Callable[[Reply], None], now: int) -> int:
        asked = self._asked[self._ref] = PendingQuestion(frame, then, now, 4 * self._retry)
        if self.directory is not None:
            self._send(_encode(frame))
        self._wake_at(asked.retry_at)
        return self._ref

    def _greet(self, channel: BookChannel, now: int) -> None:
        if not channel.wanted:
            self._catch_up(channel, now)
        self._beat(channel)
        self._restart_retry(channel, now)

    def _catch_up(self, channel: BookChannel, now: int) -> None:
        """Ask for the firm's account, and take reports from there on."""

        def resume(reply: Reply) -> None:
            channel.catching_up = False
            if not isinstance(reply, Account) or self.channels.get(channel.book) is not channel:
                return
            if reply.next_report > channel.wanted:
                missed = channel.wanted > 0
                channel.wanted = reply.next_report
                self.listener.on_account(channel.book, reply, missed)
            self._beat(channel)
            self._send_waiting(channel)

        if not channel.catching_up:
            channel.catching_up = True
            self.ask(channel.book, AskAccount(), resume, now)

    def _beat(self, channel: BookChannel) -> None:
        book, wanted = channel.book, channel.wanted
        self._send(_encode(wire.Beat(wire.VERSION, self.name, book, wanted, self.watching, LATEST)))

    def _restart_retry(self, channel: BookChannel, now: int) -> None:
        channel.pause = self._retry
        channel.retry_at = now + self._retry
        self._wake_at(channel.retry_at)

    def _wake_at(self, time: int) -> None:
        if time < self.deadline:
            self.deadline = time
