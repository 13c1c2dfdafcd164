"""The gateway, without sockets: its sessions, and the order in which things reach disk and leave.

A turn sets the clock, gives wire sessions their frames, calls `work`, gives connections their
bytes, takes their output, and calls `commit`. Only then may that output be written.
"""

from collections.abc import Callable, Iterator
from typing import Final

from lasalle_core.values.times import NEVER, SECOND
from lasalle_gateways.fix import seats
from lasalle_gateways.fix.application import Connect, NoteWriter, SessionApplication
from lasalle_gateways.fix.framing import Clock
from lasalle_gateways.fix.identities import (
    FixOptions,
    Identity,
    claimed_identity,
    identify,
    session_name,
)
from lasalle_gateways.fix.logons import LogonRefused, note_refusal
from lasalle_gateways.fix.numbering import SequenceNumbers
from lasalle_gateways.fix.order_store import OrderStore
from lasalle_gateways.fix.peer import LogonDelayed
from lasalle_gateways.fix.profiles import EXCHANGE, profile_of
from lasalle_gateways.fix.reading import FixMessage
from lasalle_gateways.fix.session import FixSession
from lasalle_gateways.fix.session_list import SessionRequest, SessionSummary, list_sessions
from lasalle_gateways.fix.store import Store, StoredArchive, StoredMap, stored_numbers

_SWEEP: Final = 5 * SECOND
_TIDY: Final = 600 * SECOND
_GONE: Final = 30 * 86_400 * SECOND  # since a sleeping session's last Logon
_NEWCOMERS: Final = 1_000  # sessions with no stored numbers whose refusals are remembered


class Gateway:
    """Holds every FIX session, and commits their changes together."""

    def __init__(
        self,
        store: Store,
        options: FixOptions,
        clock: Clock,
        connect: Connect,
        open_log: Callable[[str], NoteWriter],
    ) -> None:
        self.applications: dict[str, SessionApplication] = {}
        self._store = store
        self._options = options
        self._clock = clock
        self._connect = connect
        self._open_log = open_log
        self._refusal_log = open_log("refused")
        self._known = StoredMap[str, Identity](store, "roster", Identity)
        self._newcomers: dict[str, SequenceNumbers] = {}
        self._sweep_at = clock.steady + _SWEEP
        self._tidy_at = clock.steady + _SWEEP
        self._tidying: Iterator[None] = iter(())
        for _, identity in list(self._known.items("")):
            self._start(identity)

    def admit(self, logon: FixMessage) -> FixSession | LogonDelayed:
        """Check a Logon's credentials, and find or start its session."""
        identity = identify(logon, self._options)
        application = self.applications.get(session_name(identity))
        if application is None or application.absence.may_sleep():
            seats.check_room(self.applications.values(), identity.firm)
        if application is None:
            application = self._start(identity)
            self._known.put(application.name, identity)
        if self._clock.steady < application.absence.barred_until:
            raise LogonRefused("the operator has dropped this session for now")
        application.absence.expect()
        if application.absence.cancelling:
            return LogonDelayed("its orders are still being cancelled")
        if application.link.session.directory is None:  # until then, the operator could not drop it
            return LogonDelayed("the router does not answer")
        return application.session

    def own_tags(self, sender: str) -> frozenset[str]:
        return profile_of(self._options.sessions, sender, EXCHANGE).pass_over

    def log_refusal(self, reason: str, text: str) -> None:
        self._refusal_log.note("note", f"{reason}: {text[:1000]}")

    def count_logout(self, logon: FixMessage, *, vouched: bool) -> None:
        self._amend(logon, lambda numbers: note_refusal(numbers, logon, vouched=vouched))

    def count_answer(self, logon: FixMessage, number: int) -> None:
        def count(numbers: SequenceNumbers) -> None:
            if numbers.refusals.answered < numbers.refusals.count:
                numbers.refusals = numbers.refusals.with_answer(number)

        self._amend(logon, count)

    def list_sessions(self, request: SessionRequest) -> list[SessionSummary]:
        """Carry out the operator's request. A session whose numbers are set is disconnected."""
        awake = {name: (it.session, it.archive) for name, it in self.applications.items()}
        return list_sessions(self._store, request, self._clock.wall, awake)

    def work(self) -> None:
        """Give a slice to each session that has work left over, and one to tidying the store."""
        clock = self._clock
        for application in self.applications.values():
            application.news.work()
        if clock.steady >= self._tidy_at:
            self._tidy_at, self._tidying = clock.steady + _TIDY, self._tidy()
        clock.begin_slice()
        for _ in self._tidying:
            if clock.slice_over():
                break

    def commit(self) -> None:
        """Put this turn's changes on disk, and then send the commands among them."""
        for application in self.applications.values():
            application.archive.save()
        dormant = self._dormant()
        self._store.commit()
        for application in dormant:
            application.link.close()
            application.log.close()
        for application in self.applications.values():
            application.dispatch()

    def _start(self, identity: Identity) -> SessionApplication:
        def sibling_has(book: str, id: str) -> bool:
            return any(
                other.has_order(book, id)
                for other in self.applications.values()
                if other.session.identity.firm == identity.firm and other is not application
            )

        log = self._open_log(session_name(identity).replace("/", "."))
        profile = profile_of(self._options.sessions, identity.sender, identity.exchange)
        self._store.flush()
        application = SessionApplication(
            identity, profile, self._store, self._clock, self._connect, log, sibling_has
        )
        self.applications[application.name] = application
        if (newcomer := self._newcomers.pop(application.name, None)) is not None:
            application.archive.numbers.refusals = newcomer.refusals
        return application

    def _amend(self, logon: FixMessage, change: Callable[[SequenceNumbers], None]) -> None:
        """Change the numbers of the session that a Logon names. A stranger's are never stored."""
        name = session_name(claimed_identity(logon, self._options))
        self._store.flush()
        if name in self.applications:
            change(self.applications[name].archive.numbers)
        elif stored_numbers(self._store).get(name) is not None:
            archive = StoredArchive(self._store, name)
            change(archive.numbers)
            archive.save()
        else:
            change(self._newcomers.setdefault(name, SequenceNumbers()))
            if len(self._newcomers) > _NEWCOMERS:
                del self._newcomers[next(iter(self._newcomers))]

    def _tidy(self) -> Iterator[None]:
        """Drop every session's old messages, and the past of those that are long gone."""
        for name, numbers in stored_numbers(self._store).items(""):
            while self._prune(name):
                yield
            if name not in self.applications and 0 < numbers.logged_on < self._clock.wall - _GONE:
                for _ in OrderStore(self._store, name).forget(lambda book: NEVER):
                    yield
                    if name in self.applications:
                        break
            yield

    def _prune(self, name: str) -> bool:
        self._store.flush()
        awake = self.applications.get(name)
        archive = StoredArchive(self._store, name) if awake is None else awake.archive
        more = archive.prune(self._clock.wall, self._options.keep_days)
        archive.save()
        return more

    def _dormant(self) -> list[SessionApplication]:
        """Take out the sessions that need not listen. Their numbers and cursors stay stored."""
        dormant = seats.surplus(self.applications.values())
        if self._clock.steady >= self._sweep_at:
            self._sweep_at = self._clock.steady + _SWEEP
            others = [each for each in self.applications.values() if each not in dormant]
            dormant += [each for each in others if each.absence.sweep()]
        for application in dormant:
            del self.applications[application.name]
            self._known.put(application.name, None)
        return dormant
