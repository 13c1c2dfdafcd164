"""What a scenario's lines can make happen, as its player is told of it."""

from dataclasses import dataclass

from lasalle_core.messages import commands
from lasalle_core.values.listing import Membership
from lasalle_core.values.symbols import AWAY, OPERATOR


@dataclass(frozen=True)
class Send:
    """A command for these books, one after another. With none, any class may reject it."""

    firm: str
    command: commands.Command
    books: tuple[str, ...]


@dataclass(frozen=True)
class SendAboutOrder:
    """A command about an order, whose book, owner and auction are known only in play."""

    firm: str
    command: commands.Cancel | commands.Replace | commands.Respond | commands.Par
    order: str


@dataclass(frozen=True)
class Reject:
    """An action that no book could be sent, and that any would reject."""

    id: str
    code: str
    reason: str
    contra: str | None = None  # a cross's other id


@dataclass(frozen=True)
class ChangeMember:
    """Replace a firm's standing in each class, and in its stock."""

    terms: dict[str, Membership]  # by class


@dataclass(frozen=True)
class ShowCash:
    """Print a firm's cash."""

    firm: str


@dataclass(frozen=True)
class Disconnect:
    """End a firm's session."""

    firm: str


@dataclass(frozen=True)
class Show:
    """Print a symbol's top, an order's status or a firm's positions."""

    word: str
    symbol: str


@dataclass(frozen=True)
class Wait:
    """Move the clock, by nanoseconds."""

    duration: int


@dataclass(frozen=True)
class KillProcess:
    """Kill a process without warning."""

    process: str


@dataclass(frozen=True)
class RestartProcess:
    """Start a process from its journal, killing it first if need be."""

    process: str


Action = (
    Send
    | SendAboutOrder
    | Reject
    | ChangeMember
    | Disconnect
    | Show
    | ShowCash
    | Wait
    | KillProcess
    | RestartProcess
)


def rejection(firm: str, command: commands.Command, code: str, reason: str) -> Reject:
    """Reject a command that no book has seen, under the ids that a book's rejection would have."""
    if isinstance(command, commands.Cross):
        return Reject(command.id, code, reason, command.contra)
    return Reject(_name_of(firm, command), code, reason)


def _name_of(firm: str, command: commands.Command) -> str:
    match command:
        case commands.Order(id) | commands.Respond(id) | commands.Par(id=id):
            return id
        case commands.Cancel(id) | commands.Replace(id):
            return id
        case commands.Away():
            return AWAY
        case commands.Underlying():
            return "underlying"
        case commands.Exercise():
            return "exercise"
    return "control" if firm == OPERATOR else firm
