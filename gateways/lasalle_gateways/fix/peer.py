"""One client's connection, without I/O: from its first byte to its session, and to its end."""

from typing import Final, NamedTuple, Protocol

from lasalle_core.values.times import NEVER, SECOND
from lasalle_gateways.fix.dictionary import VERSIONS
from lasalle_gateways.fix.framing import Clock, Framer, Garbled, TooLong, frame
from lasalle_gateways.fix.logons import LogonRefused, check_logon
from lasalle_gateways.fix.reading import FixMessage
from lasalle_gateways.fix.session import FixSession, SessionState
from lasalle_gateways.fix.shapes import KnownShapes
from lasalle_gateways.fix.writing import Dialect

MAX_LOGON: Final = 4096  # bytes
MAX_MESSAGE: Final = 4 * 1024 * 1024
LOGON_WAIT: Final = 10 * SECOND
HANDOVER: Final = SECOND // 2  # for the end of a session's last connection to be noticed


class LogonDelayed(NamedTuple):
    """A Logon cannot be accepted yet. If that lasts too long, it is refused for this reason."""

    reason: str


class Acceptor(Protocol):
    """What a connection needs from the gateway."""

    def admit(self, logon: FixMessage) -> FixSession | LogonDelayed:
        """Find the session that a well-formed Logon names, or raise LogonRefused."""

    def own_tags(self, sender: str) -> frozenset[str]:
        """Give the tags that the session with this SenderCompID has passed over."""

    def log_refusal(self, reason: str, text: str) -> None:
        """For the log: a connection ended before it had a session."""

    def count_logout(self, logon: FixMessage, *, vouched: bool) -> None:
        """A Logout has refused this Logon. It is `vouched` for if its credentials were right."""

    def count_answer(self, logon: FixMessage, number: int) -> None:
        """The client has answered that Logout with its own, which had this number."""


class Peer:
    """Takes a connection through its Logon, and then carries messages for its session."""

    def __init__(self, acceptor: Acceptor, clock: Clock) -> None:
        self.session: FixSession | None = None
        self._acceptor = acceptor
        self._clock = clock
        self._framer = Framer(MAX_LOGON)
        self._shapes = KnownShapes()
        self._give_up = clock.steady + LOGON_WAIT
        self._logon: FixMessage | None = None  # while it waits for its session
        self._parsing: FixMessage | None = None
        self._refused = False
        self._paused = False  # its slice of the turn is over, and more may be waiting in the framer
        self._told: FixMessage | None = None  # a Logon that got a Logout, until that is answered
        self._last_message = b""

    @property
    def finished(self) -> bool:
        """Whether to close the connection, once `take` has nothing more."""
        return self._refused if self.session is None else self.session.state is SessionState.CLOSING

    @property
    def listening(self) -> bool:
        """Whether a refused client may yet answer our Logout, which shows how it counts."""
        return self._told is not None

    @property
    def waiting(self) -> bool:
        """Whether to read no more for now."""
        if self.session is None:
            return self._logon is not None
        return self._paused or self.session.waiting

    @property
    def has_output(self) -> bool:
        return self.session is not None and self.session.outbox.backlog > 0

    def feed(self, data: bytes) -> None:
        if not self.finished:
            self._clock.begin_slice()
            self._framer.feed(data)
            self._read()
        elif self._told is not None:
            self._framer.feed(data)
            self._read_answer(self._told)

    def deadline(self) -> int:
        return self._give_up if self.session is None else self.session.deadline()

    def tick(self) -> None:
        """Go on with a Logon or a message that is waiting, and act on timers that are due."""
        session = self.session
        if session is None:
            if self._logon is not None:
                self._clock.begin_slice()
                self._greet(self._logon)
                self._read()
            elif self._clock.steady >= self._give_up:
                self._refuse(f"no Logon in {LOGON_WAIT // SECOND} s", "")
            return
        if self.waiting:
            self._clock.begin_slice()
            self._paused = False
            session.excuse_silence()
            session.resume()
            self._read()
        session.tick()

    def take(self, room: int) -> bytes:
        if self.session is None:
            last, self._last_message = self._last_message, b""
            return last
        messages, note = self.session.outbox.take(room), self.session.application.note
        for raw in messages:
            note("out", raw.decode("latin-1"))
        return b"".join(messages)

    def disconnected(self) -> None:
        if self.session is not None:
            self.session.disconnected()

    def _read(self) -> None:
        while not self.finished and not self.waiting:
            session = self.session
            try:
                message = self._next_message()
                if message is None:
                    return
            except Garbled as garbled:
                reason, text = garbled.args
                if session is None:
                    self._refuse(reason, text)
                else:
                    session.application.note("note", f"ignored, since {reason}: {text[:1000]}")
            except TooLong:
                reason = f"a message is longer than the limit of {self._framer.limit:,} bytes"
                if session is None:
                    self._refuse(reason, "")
                else:
                    session.logout(reason)
                    session.close(reason)
            else:
                if session is None:
                    self._greet(message)
                else:
                    session.application.note("in", message.text)
                    session.receive(message)
            self._paused = self.session is not None and self._clock.slice_over()

    def _next_message(self) -> FixMessage | None:
        """Give the next message, unless it is not all here or the slice ends while it is parsed."""
        session, message, self._parsing = self.session, self._parsing, None
        if session is None:
            text = self._framer.next()
            return None if text is None else self._parse_logon(text)
        if message is None:
            text = self._framer.next()
            message = None if text is None else self._shapes.read(text)
            if text is None or message is not None:
                return message
            dialect = session.dialect
            message = FixMessage(text, dialect.dictionary, dialect.own_tags, in_steps=True)
        for _ in message.steps:
            if self._clock.slice_over():
                self._parsing, self._paused = message, True
                return None
        self._shapes.learn(message, session.dialect.own_tags)
        return message

    def _parse_logon(self, text: str) -> FixMessage:
        """Read a first message, and again without the tags that its session passes over."""
        logon = FixMessage(text)
        if logon.fault is None or "SenderCompID" not in logon:
            return logon
        return FixMessage(text, own_tags=self._acceptor.own_tags(logon["SenderCompID"]))

    def _greet(self, logon: FixMessage) -> None:
        """Accept or refuse the connection's first message, or keep it for the next `tick`."""
        self._logon = outcome = None
        try:
            outcome = self._admit(logon)
            if isinstance(outcome, FixSession):
                outcome.application.note("in", logon.text)
                outcome.logon(logon)
        except LogonRefused as refusal:
            self._refuse(refusal.reason, logon.text)
            if refusal.tell and "SenderCompID" in logon and "TargetCompID" in logon:
                self._told, self._last_message = logon, self._logout(logon, refusal)
                self._acceptor.count_logout(logon, vouched=refusal.number > 0)
            if isinstance(outcome, FixSession):
                outcome.application.note("out", self._last_message.decode("latin-1"))
            return
        if isinstance(outcome, FixSession):
            self.session = outcome
            self._framer.limit = MAX_MESSAGE
        elif self._clock.steady < self._give_up:
            self._logon = logon
        else:
            self._refuse(outcome.reason, logon.text)

    def _read_answer(self, logon: FixMessage) -> None:
        try:
            while self._told is not None and (text := self._framer.next()) is not None:
                answer = FixMessage(text)
                if answer.name == "Logout" and answer.number:
                    self._acceptor.count_answer(logon, answer.number)
                    self._told = None
        except (Garbled, TooLong):
            self._told = None

    def _admit(self, logon: FixMessage) -> FixSession | LogonDelayed:
        if logon.version not in VERSIONS:
            raise LogonRefused(f"BeginString (8) must be {' or '.join(VERSIONS)}")
        if problem := check_logon(logon, self._clock):
            raise LogonRefused(problem, tell=logon.name == "Logon" and bool(logon.fault))
        outcome = self._acceptor.admit(logon)
        if isinstance(outcome, FixSession) and outcome.state is not SessionState.AWAY:
            self._give_up = min(self._give_up, self._clock.steady + HANDOVER)
            return LogonDelayed("that session is logged on already")
        return outcome

    def _logout(self, logon: FixMessage, refusal: LogonRefused) -> bytes:
        """Write a Logout for a refused Logon, with its CompIDs and SubIDs swapped."""
        head = {
            "35": "5",
            "34": refusal.number or 1,
            "49": logon["TargetCompID"],
            "50": logon.get("TargetSubID"),
            "52": self._clock.stamp,
            "56": logon["SenderCompID"],
            "57": logon.get("SenderSubID"),
        }
        fields = "".join(f"{tag}={value}\x01" for tag, value in head.items() if value)
        body = Dialect(logon.version, extended=False).write("Logout", {"Text": refusal.reason})
        return frame(logon.version, fields + body)

    def _refuse(self, reason: str, text: str) -> None:
        self._refused = True
        self._give_up = NEVER
        self._acceptor.log_refusal(reason, text)
