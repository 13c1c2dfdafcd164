"""The session layer under an application that echoes, on a clock that the test moves."""

from lasalle_core.values.times import SECOND
from lasalle_gateways.fix.dictionary import HEADER
from lasalle_gateways.fix.framing import Clock, split_in_parts
from lasalle_gateways.fix.identities import Identity
from lasalle_gateways.fix.logons import LogonRefused
from lasalle_gateways.fix.peer import Peer
from lasalle_gateways.fix.profiles import SessionProfile
from lasalle_gateways.fix.session import FixSession, SessionState
from lasalle_gateways.fix.steps import Progress
from lasalle_gateways.fix.store import Store, StoredArchive

START = 1_800_000_000 * SECOND


def split(text):
    return [pair for part in split_in_parts(text) for pair in part]


class Echo:
    """Sends orders and security definitions back, with their fields in order of tag."""

    def __init__(self):
        self.session = None
        self.seen = []
        self.notes = []

    def on_logon(self):
        pass

    def on_logout(self):
        pass

    def note(self, what, text):
        self.notes.append((what, text))

    def on_message(self, message):
        again = message.flag("PossResend")
        if message.type not in ("D", "d"):
            self.session.business_reject(message, 3, "unsupported")
        elif not (again and message["ClOrdID"] in self.seen):
            self.seen.append(message.get("ClOrdID"))
            pairs = [pair for pair in split(message.text)[:-1] if pair[0] not in HEADER.by_tag]
            body = "".join(f"{t}={v}\x01" for t, v in sorted(pairs, key=lambda p: int(p[0])))
            self.session.send_body(message.type, body, header="97=Y\x01" if again else "")
        return Progress.DONE


class EchoServer:
    def __init__(self, identity=None, forgetful=False):
        self.identity = identity or Identity("FIX.4.4", "TW44", "ISLD")
        self.forgetful = forgetful  # each connection starts from 1
        self.clock = Clock(START, 0)
        self.session = None
        self.refusals = []

    def admit(self, logon):
        if Identity(logon.version, logon["SenderCompID"], logon["TargetCompID"]) != self.identity:
            raise LogonRefused("a stranger")
        if self.session is None or (self.forgetful and self.session.state is SessionState.AWAY):
            self.echo = Echo()
            archive = StoredArchive(Store(":memory:"), "echo")
            self.session = self.echo.session = FixSession(
                self.identity, SessionProfile(self.identity.firm), archive, self.echo, self.clock
            )
        return self.session

    def own_tags(self, sender):
        return frozenset()

    def log_refusal(self, reason, text):
        self.refusals.append(reason)

    def count_logout(self, logon, vouched):
        pass

    def connect(self):
        return Peer(self, self.clock)

    def advance_to(self, steady):
        self.clock.set(START + steady, steady)
