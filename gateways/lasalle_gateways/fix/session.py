"""The FIX session layer, without I/O: messages and the time go in; bytes come out.

    away --logon--> active --our Logout--> leaving --their Logout, or 2 s--> closing
      ^                \\----their Logout, silence or a full backlog--------> closing
      \\--------------------------- the connection closes --------------------/

Nothing from the outbox may be sent until the archive is on disk.
"""

from collections.abc import Mapping
from enum import Enum
from typing import Any, Final, Protocol

from lasalle_core.values.times import NEVER, SECOND
from lasalle_gateways.fix.framing import Clock
from lasalle_gateways.fix.headers import fatal_fault, return_route
from lasalle_gateways.fix.identities import Identity
from lasalle_gateways.fix.logons import (
    MAX_SKEW,
    Resumption,
    check_logon,
    next_expected,
    reset_is_due,
    resumption,
    too_low,
)
from lasalle_gateways.fix.numbering import RefusedLogons
from lasalle_gateways.fix.outbox import Archive, FixOutbox
from lasalle_gateways.fix.profiles import SessionProfile
from lasalle_gateways.fix.reading import FixMessage, SessionReject, SessionRejectReason, missing
from lasalle_gateways.fix.steps import Progress
from lasalle_gateways.fix.writing import Dialect

MAX_BACKLOG = 16 * 1024 * 1024  # bytes that a client has not read
MAX_EARLY: Final = 4 * 1024 * 1024  # bytes kept behind a gap; the rest is asked for again
MAX_STALL: Final = 10 * SECOND  # without reading, if that backlog is of reports
LOGOUT_WAIT: Final = 2 * SECOND

_WAITING: Final = Progress.WAITING  # an enum is slow to look a member up in


class SessionState(Enum):
    """Where a session stands with its connection; the module's diagram shows the moves."""

    AWAY = "away"
    ACTIVE = "active"
    LEAVING = "leaving"
    CLOSING = "closing"


class Application(Protocol):
    """What a session gives its client's business messages to."""

    def on_logon(self) -> None: ...

    def on_message(self, message: FixMessage) -> Progress:
        """Start on the client's next message. It may raise SessionReject, for a Reject."""

    def on_resume(self) -> Progress:
        """Go on with the message that is waiting. It may raise SessionReject too."""

    def on_logout(self) -> None: ...

    def note(self, what: str, text: str) -> None:
        """For the log: a message that came `in` or went `out`, or a `note` on the session."""


class FixSession:
    """Keeps a session's messages in sequence, with its heartbeats, resends and logouts."""

    def __init__(
        self,
        identity: Identity,
        profile: SessionProfile,
        archive: Archive,
        application: Application,
        clock: Clock,
    ) -> None:
        self.identity = identity
        self.profile = profile
        self.state = SessionState.AWAY
        self.dialect = Dialect(identity.version, archive.numbers.extended, profile)
        self.application = application
        self.waiting = False  # for the application: give it no more until `resume`
        self.outbox = FixOutbox(identity, archive, clock)
        self._numbers = archive.numbers
        self._clock = clock
        self._started = False  # the application has begun on the next message
        self._early: dict[int, FixMessage | None] = {}  # None: acted on already
        self._early_size = 0
        self._asked_to = 0  # the last number that our ResendRequest covers
        self._asked_at = 0
        self._interval = 0
        self._heard = self._spoke = 0
        self._testing = False
        self._give_up = NEVER
        self._reset_at = NEVER  # by the wall clock
        self._logout_number = 0

    @property
    def logged_on(self) -> int:
        """When the client last logged on, by the wall clock; 0 if that is not known."""
        return self._numbers.logged_on

    # From the connection.

    def logon(self, message: FixMessage) -> None:
        """Accept a Logon that `check_logon` has passed, or raise LogonRefused for its numbers."""
        numbers, number = self._numbers, message.number or 0
        resuming = resumption(message, numbers, self.profile.reset, self._clock.wall)
        returning, self.state = self.state is SessionState.AWAY, SessionState.ACTIVE
        self._interval = int(message["HeartBtInt"]) * SECOND
        self._heard = self._clock.steady
        self._testing = False
        self._swap_sub_ids(message)
        self._schedule_reset(message, resuming)
        numbers.extended = message.flag("Extensions")
        self.dialect = Dialect(self.identity.version, numbers.extended, self.profile)
        if resuming.anew:
            self._forget_early(NEVER)
            numbers.next_in, self._asked_to = 1, 0
        # With NextExpectedMsgSeqNum, each side fills the other's gap unasked.
        answer = {"EncryptMethod": 0, "HeartBtInt": self._interval // SECOND, "Extensions": "Y"}
        answer["ResetSeqNumFlag"] = "Y" if message.flag("ResetSeqNumFlag") else None
        if expected := next_expected(message):
            answer["NextExpectedMsgSeqNum"] = numbers.next_in + (number == numbers.next_in)
        body = self.dialect.write("Logon", answer)
        ours = self._greet(body, resuming)
        if 0 < expected < ours:
            self.outbox.resend(expected, ours)
        self._count(number, ask="\x01789=" not in body, keep=True)
        if returning:
            self.application.on_logon()

    def receive(self, message: FixMessage) -> None:
        """Check a message's header, and act on it now or when its turn comes."""
        self._heard = self._clock.steady
        self._testing = False
        number = message.number
        self._swap_sub_ids(message)
        if self.state is SessionState.LEAVING:
            if message.name == "Logout":
                self._count(number or 0, ask=False)
                self.close("logged out")
        elif message.version != self.identity.version:
            self._count(number or 0, ask=False)
            self.logout(f"BeginString (8) must be {self.identity.version} in this session")
        elif number is None:
            self.logout("MsgSeqNum (34) is missing or is not a number")
        elif (fault := fatal_fault(message, self.identity, self._clock)) is not None:
            self._reject(message, fault)
            self._count(number, ask=False)
            self.logout(fault.text)
        elif message.shape or message.fault is not None or not self._act_at_once(message, number):
            self._sequence(message, number)
        self.resume()

    def resume(self) -> None:
        """Act on the messages whose turn has come."""
        numbers, early = self._numbers, self._early
        self.waiting = False
        while numbers.next_in in early and self.state is SessionState.ACTIVE:
            number = numbers.next_in
            message = early[number]
            started, self._started = self._started, False
            if message is not None:
                try:
                    progress = self.application.on_resume() if started else self._act(message)
                    if progress is _WAITING:
                        self.waiting = self._started = True
                        return
                except SessionReject as fault:
                    self._reject(message, fault)
            if early.pop(number, None) is not None and message is not None:
                self._early_size -= len(message.text)
            numbers.next_in = max(numbers.next_in, number + 1)
            if numbers.next_in in early and self._clock.slice_over():
                self.waiting = True
                return

    def deadline(self) -> int:
        if self.state is not SessionState.ACTIVE or not self._interval:
            return self._give_up
        if self._testing:
            return self._heard + self._interval * 12 // 5
        return min(self._spoke + self._interval, self._heard + self._interval * 6 // 5)

    def tick(self) -> None:
        """Send a Heartbeat or a TestRequest, or give up on the client, if that is due."""
        now, outbox = self._clock.steady, self.outbox
        if self._clock.wall >= self._reset_at:
            self.logout("it is time for the daily reset; log on again from number 1")
        if outbox.on_disk > MAX_BACKLOG and now - outbox.taken_at > MAX_STALL:
            self._cut_off()
        if now < self.deadline():
            return
        if self.state is not SessionState.ACTIVE:
            self.close("no answer to our Logout")
        elif self._testing:
            self.close("no answer to our TestRequest")
        elif now >= self._heard + self._interval * 6 // 5:
            self._testing = True
            self.send("TestRequest", {"TestReqID": "TEST"})
        else:
            self.send("Heartbeat", {})

    def excuse_silence(self) -> None:
        """Count the client as heard, since it is we who have not been reading."""
        self._heard = self._clock.steady

    def disconnected(self) -> None:
        numbers = self._numbers
        numbers.logged_out = 0 < self._logout_number < (numbers.queued or NEVER)
        if numbers.logged_out and 0 < numbers.undelivered < self._logout_number:
            numbers.refusals = numbers.refusals.one_more(vouched=True)  # it came ahead of a gap
        self._logout_number = 0
        self.outbox.abandon()
        self.state = SessionState.AWAY
        self.waiting = self._started = False
        self._give_up = NEVER
        self._forget_early(NEVER)
        self._asked_to = 0
        self.application.on_logout()

    # From the application.

    def send(self, name: str, fields: Mapping[str, Any], keep: bool = True) -> None:
        """Send a message. Without `keep`, a resend fills its gap, since it would be stale."""
        kind = self.dialect.dictionary.kinds[name]
        keep = keep and kind.direction != "admin"
        if keep or self.state is SessionState.ACTIVE:
            self.send_body(kind.type, self.dialect.write(name, fields), keep=keep)

    def send_body(self, type: str, body: str, *, keep: bool = True, header: str = "") -> None:
        self.outbox.add(type, body, header, keep=keep, connected=self.state is SessionState.ACTIVE)
        self._queued()

    def business_reject(self, message: FixMessage, reason: int, text: str, id: str = "") -> None:
        fields = {"RefSeqNum": message.number, "RefMsgType": message.type, "Text": text}
        fields |= {"BusinessRejectReason": reason, "BusinessRejectRefID": id}
        body = self.dialect.write("BusinessMessageReject", fields)
        self.send_body("j", body, header=return_route(message))

    def logout(self, text: str) -> None:
        if self.state is SessionState.ACTIVE:
            self._say_goodbye(text)
        if self.state is SessionState.ACTIVE:
            self.state = SessionState.LEAVING
            self._give_up = self._clock.steady + LOGOUT_WAIT

    def close(self, why: str, abruptly: bool = False) -> None:
        if self.state in (SessionState.ACTIVE, SessionState.LEAVING):
            self.application.note("note", f"disconnecting: {why}")
            self.state = SessionState.CLOSING
            self._give_up = NEVER
            if abruptly:
                self.outbox.abandon()

    # Numbers.

    def _act_at_once(self, message: FixMessage, number: int) -> bool:
        """Act on the four messages that cannot wait for a gap to fill; False for any other."""
        if message.name == "Logout":
            self._count(number, ask=False)
            self._say_goodbye("")
            self.close("logged out")
        elif message.name == "ResendRequest":
            self._resend(message)
            self._count(number)
        elif message.name == "SequenceReset" and not message.flag("GapFillFlag"):
            try:
                self._skip_to(int(message["NewSeqNo"]), self._numbers.next_in)
            except SessionReject as fault:
                self._reject(message, fault)
        elif message.name == "Logon" and not message.flag("PossDupFlag"):
            problem = check_logon(message, self._clock)
            if problem or not message.flag("ResetSeqNumFlag"):
                self._count(number, ask=False)
                self.logout(problem or "this session is logged on already")
            else:
                self.logon(message)
        else:
            return False
        return True

    def _sequence(self, message: FixMessage, number: int) -> None:
        expected = self._numbers.next_in
        repeat = message.get("PossDupFlag") == "Y"
        if repeat and "OrigSendingTime" not in message and message.type != "4":
            message.fault = message.fault or missing("OrigSendingTime")
        if number >= expected:
            if number == expected or (number not in self._early and self._early_size < MAX_EARLY):
                self._early[number] = message
                self._early_size += len(message.text)
            self._ask_up_to(number)
        elif not repeat:
            self._too_low(number)
        elif message.fault is not None:
            self._reject(message, message.fault)

    def _count(self, number: int, ask: bool = True, keep: bool = False) -> None:
        """Take note of a message that has been acted on, whatever its number.

        If it is early, `ask` for the gap, or only `keep` its place for when the gap is filled.
        """
        if number == self._numbers.next_in:
            self._numbers.next_in += 1
        elif number > self._numbers.next_in and (ask or keep):
            if len(self._early) < MAX_EARLY // 64:
                self._early.setdefault(number, None)
            if ask:
                self._ask_up_to(number)

    def _ask_up_to(self, number: int) -> None:
        expected, now = self._numbers.next_in, self._clock.steady
        if number <= expected:
            return
        stale = now - self._asked_at > max(self._interval, 10 * SECOND)
        if expected > self._asked_to or stale:
            self._asked_to, self._asked_at = number - 1, now
            self.send("ResendRequest", {"BeginSeqNo": expected, "EndSeqNo": 0})

    def _too_low(self, number: int) -> None:
        text = too_low(self._numbers.next_in, number)
        self._say_goodbye(f"{text}; a Logon with 141=Y starts again from 1")
        self.close(text)

    def _act(self, message: FixMessage) -> Progress:
        if message.fault is not None:
            raise message.fault
        if message.name == "TestRequest":
            self.send("Heartbeat", {"TestReqID": message["TestReqID"]})
        elif message.name == "SequenceReset":
            self._skip_to(int(message["NewSeqNo"]), self._numbers.next_in + 1)
        elif message.name not in ("Heartbeat", "Reject", "Logon"):
            return self.application.on_message(message)
        return Progress.DONE

    def _skip_to(self, number: int, least: int) -> None:
        if number < least:
            raise SessionReject(
                SessionRejectReason.WRONG_VALUE,
                f"NewSeqNo (36) is {number}, and cannot be below {least}",
            )
        self._forget_early(number)
        self._numbers.next_in = number

    def _forget_early(self, below: int) -> None:
        skipped = range(self._numbers.next_in, below)
        for number in skipped if len(skipped) < len(self._early) else list(self._early):
            message = self._early.pop(number, None) if number < below else None
            self._early_size -= 0 if message is None else len(message.text)

    def _schedule_reset(self, logon: FixMessage, resuming: Resumption) -> None:
        """Note a Logon's time, from which the next daily reset is found."""
        numbers, reset, wall = self._numbers, self.profile.reset, self._clock.wall
        unbidden = not (logon.flag("ResetSeqNumFlag") or reset_is_due(numbers, reset, wall))
        numbers.logged_on, numbers.day_from = wall, max(numbers.day_from, wall)
        if reset is None:
            return
        if resuming.anew and unbidden and reset.after(wall) <= wall + MAX_SKEW * SECOND:
            numbers.day_from = reset.after(wall)  # the client's clock is fast, and it has reset
        self._reset_at = reset.after(numbers.day_from)

    # Output.

    def _greet(self, logon: str, resuming: Resumption) -> int:
        """Queue our Logon, and return its number."""
        refusals, self._numbers.refusals = self._numbers.refusals, RefusedLogons()
        logged_out, self._numbers.logged_out = self._numbers.logged_out, False
        self._spoke = self._clock.steady
        if resuming.anew:
            return self.outbox.greet_anew(logon, 1 + resuming.skipped)
        self.outbox.leave_room(resuming.skipped, refusals.answered, intact=logged_out)
        return self.outbox.greet(logon)

    def _swap_sub_ids(self, message: FixMessage) -> None:
        if self.dialect.cboe and ("SenderSubID" in message or message.name == "Logon"):
            self.outbox.address(message.get("TargetSubID", ""), message.get("SenderSubID", ""))

    def _say_goodbye(self, text: str) -> None:
        self._logout_number = self._numbers.next_out
        self.send("Logout", {"Text": text})

    def _reject(self, message: FixMessage, fault: SessionReject) -> None:
        known = not self.dialect.fix42 or fault.reason <= SessionRejectReason.MESSAGE_TYPE
        fields = {"RefSeqNum": message.number, "Text": fault.text, "RefTagID": fault.tag}
        fields |= {"RefMsgType": message.type[:20]}
        fields |= {"SessionRejectReason": int(fault.reason) if known else None}
        body = self.dialect.write("Reject", fields)
        self.send_body("3", body, keep=False, header=return_route(message))

    def _resend(self, message: FixMessage) -> None:
        first, last = int(message["BeginSeqNo"]), int(message["EndSeqNo"])
        if first < 0 or (last and last < first):
            text = f"no range runs {first} to {last}"
            self._reject(message, SessionReject(SessionRejectReason.WRONG_VALUE, text, "7"))
            return
        self.outbox.resend(first, last)
        self._queued()

    def _queued(self) -> None:
        self._spoke = self._clock.steady
        if self.outbox.backlog > MAX_BACKLOG:
            self._cut_off()

    def _cut_off(self) -> None:
        self.close(f"more than {MAX_BACKLOG:,} bytes are unread", abruptly=True)
