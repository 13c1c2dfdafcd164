"""The router, without I/O. It reads only envelopes, and stores nothing that it cannot learn again.

A turn is `begin`, any number of `receive` and `subscribe`, and then `flush`.
"""

from collections import deque
from collections.abc import Mapping
from typing import Final, Protocol

import msgspec
from mypy_extensions import mypyc_attr

from lasalle_core.errors import UserError
from lasalle_core.messages import internal, queries, wire
from lasalle_core.messages.base import Message
from lasalle_core.net.access import CLUSTER
from lasalle_core.net.spec import RouterSpec
from lasalle_core.values.limits import MAX_FRAME, MAX_REFUSALS, MAX_TOPICS
from lasalle_core.values.symbols import FIRM_NAME, OPERATOR, firm_of, is_stock_book
from lasalle_core.values.times import DAY, SECOND
from lasalle_router.disturbances import Disturbances
from lasalle_router.feed_socket import greeting
from lasalle_router.gate import Caller, Gate, session_in
from lasalle_router.long_answers import LongAnswers
from lasalle_router.refusals import Refusals
from lasalle_router.upstream import Upstream

_REPEAT: Final = 10 * SECOND  # within which the same order to disturb is taken for a repeat
_LONGEST_TOPIC: Final = 32
_REVOKED: Final = "this connection's key has been revoked"
_NO_CLOCK: Final = "only `lasalle up --clock manual` has a clock that can be moved"
_NO_LAUNCHER: Final = (
    "only `lasalle up` adds a class while it runs; on several hosts, "
    "add its table to the file and start the router again"
)
_FOR_BOOKS: Final = {"commands", "beat", "ask", "goodbye"}

_encode: Final = msgspec.msgpack.Encoder().encode
_decode_head: Final = msgspec.msgpack.Decoder(internal.Head).decode
_decode_server: Final = msgspec.msgpack.Decoder(internal.ToRouter).decode
_decode_own: Final = msgspec.msgpack.Decoder(wire.Hello | wire.Disturb | wire.ForLauncher).decode


class Sockets(Protocol):
    """What a router sends through: real sockets, or a simulated network."""

    def send(self, route: bytes, frame: bytes) -> str:
        """Send without waiting. Returns "" if the frame left; else why not: `full` or `gone`."""

    def publish(self, topic: bytes, frame: bytes) -> None: ...


@mypyc_attr(allow_interpreted_subclasses=True)
class Router:
    """Forwards sessions' frames to their books' servers, and the results back.

    Without `check_tokens`, as in a simulation, any connection may use any name.
    """

    def __init__(self, sockets: Sockets, spec: RouterSpec, *, check_tokens: bool = True) -> None:
        self.now = 0
        self.disturbances = Disturbances()
        self._refusals = Refusals()
        self._long_answers = LongAnswers()
        self.same_release = True  # as every book server, so each gives credit from the start
        self._sockets = sockets
        self._gate = Gate(spec.key if check_tokens else None, spec.members, spec.rate)
        self._market = spec.market
        self._feed = spec.feed.address
        self._upstreams: dict[bytes, Upstream] = {}
        self._books: dict[str, Upstream] = {}
        self._classes: dict[str, list[str]] = {}
        self._pending: list[Upstream] = []
        self._review_at = 0
        self._topics: set[bytes] = set()  # that are subscribed to
        self._prefixes: set[bytes] = set()  # of the books' topics: no other subscription matters
        self._followed: set[bytes] = set()  # those in both
        self._greetings: dict[bytes, None] = {}  # topics that have just been subscribed to
        self._topics_changed = False
        self._obeyed: deque[tuple[int, wire.Disturb]] = deque(maxlen=100)  # with their times
        self._counts: dict[tuple[str, str], int] = {}
        self._in = 0
        self._out = 0
        self._published = 0
        for name, books in spec.servers.items():
            upstream = Upstream(name, self._gate.process_route(name), sockets.send, self._busy)
            self._upstreams[upstream.route] = upstream
            self._learn(upstream, books)

    def begin(self, now: int) -> None:
        self.now = now
        if now >= self.disturbances.deadline:
            for held in self.disturbances.release(now):
                if held.book:
                    upstream = self._touch(self._books[held.book])
                    upstream.forward(firm_of(held.session), held.session, held.frame)
                else:
                    self._send(self._gate.route(held.session), held.frame)
        if now >= self._review_at:
            self._review_at = now + SECOND
            self._long_answers.tidy(now)
            for upstream in self._upstreams.values():
                self._touch(upstream).review()

    def receive(self, route: bytes, frame: bytes, user: str = CLUSTER) -> None:
        """Take one frame. `user` is the firm whose CURVE key opened the connection, if any."""
        caller = self._gate.callers.get(route)
        if caller is None:
            upstream = self._upstreams.get(route)
            if upstream is not None and user == CLUSTER:
                self._take_from_server(upstream, frame)
                return
            try:
                caller = self._gate.admit(route)
            except UserError as denied:
                self.refuse(route, frame, "access", str(denied))
                return
        if user != CLUSTER and user != caller.firm:
            reason = f"this connection's key is that of {user}" if user else _REVOKED
            self.refuse(route, frame, "access", reason)
            return
        self._in += 1
        allowance = caller.allowance
        if allowance.left <= 0 and not self._gate.renew(allowance, self.now):
            reason = f"{caller.firm} has sent {self._gate.rate:,} frames within a second"
            self.refuse(route, frame, "rate", reason)
            return
        allowance.left -= 1
        if frame:
            self._take(caller, frame)
        else:
            self._send_directory(caller)

    def let_pass(self, route: bytes, message: wire.Commands, size: int) -> str:
        """Count a frame that an in-process cluster will carry itself, and name its server.

        Returns "" if it must go to `receive`, which may do more than forward it at once.
        """
        caller, upstream = self._gate.callers.get(route), self._books.get(message.book)
        if (
            caller is None
            or upstream is None
            or caller.allowance.left <= 0
            or message.version != wire.VERSION
            or self._pending
            or self.disturbances.any
            or caller.firm in self._refusals.firms
            or not upstream.let_pass(caller.firm, size)
        ):
            return ""
        self._in += 1
        caller.allowance.left -= 1
        return upstream.name

    def let_out(self) -> bool:
        """Count a frame for a session that such a cluster will carry, if none may be held back."""
        if not self.disturbances.any:
            self._out += 1
        return not self.disturbances.any

    def subscribe(self, topic: bytes, on: bool) -> None:
        """Note a subscription, or the end of the last one to a topic."""
        if on and len(topic) <= _LONGEST_TOPIC:
            self._greetings[topic] = None
            if topic not in self._topics:
                # Past the limit, book servers are asked for everything instead.
                self._follow(topic if len(self._topics) < MAX_TOPICS else b"")
        elif not on:
            self._topics.discard(topic)
            if topic in self._followed:
                self._followed.remove(topic)
                self._topics_changed = True

    def expel(self, route: bytes) -> None:
        """Tell a session that its key has been revoked, and the books that it has left."""
        self.refuse(route, b"", "access", _REVOKED)
        if (caller := self._gate.callers.pop(route, None)) is not None:
            self._disconnect(caller.session)

    def flush(self) -> None:
        """Send what this turn has gathered: topics, greetings and clients' frames."""
        if self._topics_changed:
            self._topics_changed = False
            for upstream in self._upstreams.values():
                self._send_topics(upstream)
        if self._greetings:
            for topic in self._greetings:
                self._greet(topic)
            self._greetings.clear()
        if self._pending:
            for upstream in self._pending:
                upstream.pending = False
                upstream.flush()
            self._pending.clear()

    def refuse(self, route: bytes, frame: bytes, code: str, reason: str) -> None:
        self._count("refused", code, 1)
        _, book, first = internal.salvage_head(frame)
        refusal = wire.Refused(wire.VERSION, session_in(route), book, code, reason, first)
        self._send(route, _encode(refusal))

    def directory(self, session: str) -> wire.Directory:
        return wire.Directory(wire.VERSION, session, "", self._feed, self._classes, self._market)

    def take_counts(self) -> dict[tuple[str, str], int]:
        self._count("frames", "in", self._in)
        self._count("frames", "out", self._out)
        self._count("frames", "feed", self._published)
        self._count("dropped", "disturbed", self.disturbances.lost)
        self._in = self._out = self._published = self.disturbances.lost = 0
        counts, self._counts = self._counts, {}
        return counts

    # From clients.

    def _take(self, caller: Caller, frame: bytes) -> None:
        route = caller.route
        if len(frame) > MAX_FRAME:
            reason = f"a frame of {len(frame):,} bytes is past the limit of {MAX_FRAME:,}"
            self.refuse(route, frame, "limit", reason)
            return
        try:
            head: internal.Head = _decode_head(frame)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            self.refuse(route, frame, "malformed", f"this is no envelope: {error}")
            return
        except RecursionError:
            self.refuse(route, frame, "limit", "this frame is nested too deeply")
            return
        upstream = self._books.get(head.book)
        if head.version != wire.VERSION:
            reason = f"this exchange speaks version {wire.VERSION}, not {head.version}"
            self.refuse(route, frame, "version", reason)
        elif head.session != caller.session:
            self.refuse(route, frame, "access", f"this connection is the session {caller.session}")
        elif head.tag not in _FOR_BOOKS:
            self._take_own(caller, frame)
        elif upstream is None:
            self.refuse(route, frame, "book", f"there is no book {head.book[:40]!r}")
        else:
            if self._refusals.firms and head.tag == "commands":
                frame = self._refusals.apply(caller.firm, frame)
            if not self._disturbed(caller.session, head.book, frame):
                self._touch(upstream).forward(caller.firm, caller.session, frame)

    def _take_own(self, caller: Caller, frame: bytes) -> None:
        try:
            message = _decode_own(frame)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            self.refuse(caller.route, frame, "malformed", str(error)[:200])
            return
        if isinstance(message, wire.Hello):
            self._send_directory(caller)
            return
        launcher = self._gate.process_route(internal.LAUNCHER)
        if isinstance(message, wire.Disturb):
            reply = self._disturb(caller, message)
        elif caller.firm != OPERATOR:
            reply = queries.Declined("only the operator may add a class or move the clock")
        elif launcher not in self._upstreams:
            reply = queries.Declined(
                _NO_LAUNCHER if isinstance(message, wire.AddClass) else _NO_CLOCK
            )
        else:
            self._send(launcher, _encode(internal.Forward([frame])))
            return
        body = msgspec.Raw(_encode(reply))
        answer = wire.Answer(wire.VERSION, caller.session, "", message.ref, body)
        self._send(caller.route, _encode(answer))

    def _disturb(self, caller: Caller, order: wire.Disturb) -> Message:
        target = order.target
        if caller.firm != OPERATOR:
            return queries.Declined(f"only the operator may {order.action} a session")
        ends_all = order.action == "refuse" and target == "*" and not order.times
        if FIRM_NAME.fullmatch(firm_of(target)) is None and not ends_all:
            return queries.Declined(f"{target[:40]!r} is neither a firm nor a session")
        if order.duration > DAY:
            return queries.Declined(f"a {order.action} lasts a day at most")
        if order.action == "refuse" and target != firm_of(target):
            return queries.Declined("a refusal is for a whole firm, not for one session")
        if order.times > MAX_REFUSALS:
            return queries.Declined(f"at most {MAX_REFUSALS:,} commands can be refused")
        if any(order == earlier and self.now - time < _REPEAT for time, earlier in self._obeyed):
            return queries.Done()
        self._obeyed.append((self.now, order))
        if ends_all:
            self._refusals.clear()
            return queries.Done()
        self._refusals.watch(firm_of(target))
        if order.action == "refuse":
            reason = order.reason or "the operator has refused it"
            self._refusals.order(target, order.command, order.times, reason)
            return queries.Done()
        if order.action == "delay":
            self.disturbances.delay(target, order.duration, self.now)
            self.begin(self.now)
            return queries.Done()
        self._disconnect(target)
        self.disturbances.drop(target, self.now + order.duration)
        for other in self._gate.callers.values():
            if target in (other.session, other.firm):
                dropped = wire.Dropped(wire.VERSION, other.session, "", order.duration)
                self._sockets.send(other.route, _encode(dropped))
        return queries.Done()

    def _disconnect(self, target: str) -> None:
        self.flush()
        for upstream in self._upstreams.values():
            upstream.drop(target)
            self._send(upstream.route, _encode(internal.Gone(target)))

    def _disturbed(self, session: str, book: str, frame: bytes) -> bool:
        return self.disturbances.any and self.disturbances.takes(session, book, frame, self.now)

    def _send_directory(self, caller: Caller) -> None:
        self._deliver(caller.session, _encode(self.directory(caller.session)))

    def _send_directories(self) -> None:
        for caller in list(self._gate.callers.values()):
            self._send_directory(caller)

    def _touch(self, upstream: Upstream) -> Upstream:
        """Note that a server may have frames to be sent at the end of the turn."""
        if not upstream.pending:
            upstream.pending = True
            self._pending.append(upstream)
        return upstream

    def _busy(self, frame: bytes, reason: str) -> None:
        self.refuse(self._gate.route(internal.salvage_head(frame)[0]), frame, "busy", reason)

    # From shards and CBSX.

    def _take_from_server(self, upstream: Upstream, frame: bytes) -> None:
        if not frame:
            upstream.gives_credit = self.same_release
            self._send_topics(upstream)
            self._touch(upstream).review()
            self._send_directories()  # which prompts each session to send again what it lost
            return
        message = _decode_server(frame)
        if isinstance(message, internal.Deliver):
            for session, each in message.frames:
                self._deliver(session, each)
            for topic, each in message.feed:
                self._published += 1
                self._sockets.publish(topic, each)
        elif isinstance(message, internal.AnswerPiece):
            self._long_answers.add(message, self.now)
        elif isinstance(message, internal.AnswerEnd):
            if (answer := self._long_answers.finish(message)) is not None:
                self._deliver(message.session, answer)
        elif isinstance(message, internal.Announce):
            upstream.gives_credit = message.credits
            if self._learn(upstream, message.books):
                self._send_directories()
            self._send_topics(upstream)
        elif isinstance(message, internal.Credit):
            self._touch(upstream).credit(message.firm, message.sent)
        elif isinstance(message, internal.CreditRequest):
            self._send(upstream.route, _encode(internal.Credit(message.firm, message.sent)))
        elif isinstance(message, internal.OpenBook):
            self._send(self._gate.process_route(message.server), frame)
        elif isinstance(message, internal.BookOpened):
            self._send(self._gate.process_route(internal.LAUNCHER), frame)
        else:
            self.flush()
            self._send(upstream.route, _encode(internal.Pong(message.number)))

    def _learn(self, upstream: Upstream, books: Mapping[str, list[str]]) -> bool:
        """Note which books a server holds. Returns whether the directory has changed."""
        changed = False
        for book, roots in books.items():
            if book not in self._books:
                self._add_prefixes(book)
            self._books[book] = upstream
            if not is_stock_book(book) and self._classes.get(book) != sorted(roots):
                self._classes[book] = sorted(roots)
                changed = True
        return changed

    def _deliver(self, session: str, frame: bytes) -> None:
        if not self._disturbed(session, "", frame):
            self._out += 1
            self._send(self._gate.route(session), frame)

    def _add_prefixes(self, book: str) -> None:
        for topic in (wire.topic(book, "market"), wire.topic(book, "auctions")):
            prefixes = {topic[:length] for length in range(len(topic) + 1)}
            self._prefixes |= prefixes
            self._followed |= prefixes & self._topics

    def _follow(self, topic: bytes) -> None:
        self._topics.add(topic)
        if topic in self._prefixes and topic not in self._followed:
            self._followed.add(topic)
            self._topics_changed = True

    def _send_topics(self, upstream: Upstream) -> None:
        topics = internal.Topics(sorted(self._followed), credits=True)
        self._sockets.send(upstream.route, _encode(topics))

    def _greet(self, topic: bytes) -> None:
        """Show a new subscriber to a whole topic that its subscription has arrived."""
        if topic in self._prefixes and topic.count(b" ") == 2:
            self._sockets.publish(topic, greeting(topic))

    def _send(self, route: bytes, frame: bytes) -> None:
        # A client notices a lost frame by its numbers, at its next beat if not before.
        trouble = self._sockets.send(route, frame)
        if trouble:
            self._count("dropped", trouble, 1)
            if trouble == "gone":
                self._gate.callers.pop(route, None)

    def _count(self, name: str, label: str, more: int) -> None:
        if more:
            self._counts[name, label] = self._counts.get((name, label), 0) + more
