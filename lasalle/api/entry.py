"""Enters orders, responses and crosses so that a request that comes twice trades once.

Before anything is sent, its id is looked for among the firm's orders: in the logs and, if those
have forgotten any, in the book's archive. That leaves only a command that is still on its way from
a process that has died. The book rejects the later of the two, since even a finished order's id
stays taken for a while, and the id is then looked for again.
"""

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from lasalle.api.member import GLANCE, HttpMember
from lasalle.api.order_log import LoggedOrder
from lasalle.sdk.batches import Item, orders_in
from lasalle.sdk.records import Rejected
from lasalle_core.messages import commands
from lasalle_core.messages.terms import given_terms
from lasalle_gateways.web.endpoints import Created

Outcome = Created[list[LoggedOrder]] | Rejected  # of one command; a cross enters two orders
Entry = commands.Order | commands.Respond

_TAKEN = "duplicate-id"


def enter_one(member: HttpMember, call: Callable[[], object]) -> Created[list[LoggedOrder]]:
    """Make one of the trader's calls, unless it has been made already, and give its orders."""
    (outcome,) = enter(member, [call])
    if isinstance(outcome, Rejected):
        raise outcome
    return outcome


def enter(member: HttpMember, calls: Sequence[Callable[[], object]]) -> list[Outcome]:
    """Do the same for many calls, whose commands go together. Each stands or falls alone."""
    outcomes: dict[int, Outcome] = {}
    items: dict[int, Item] = {}
    ids: set[str] = set()
    for place, call in enumerate(calls):
        try:
            with member._sender.gathering() as gathered:
                call()
            for entry in _entries(gathered[0]):
                if entry.id in ids:
                    raise Rejected(f"this request has the id {entry.id} twice", _TAKEN, entry.id)
                ids.add(entry.id)
            items[place] = gathered[0]
        except Rejected as why:
            outcomes[place] = why
        member.breathe()
    repeats = _find_repeats(member, items)
    outcomes |= repeats | _send(member, {n: it for n, it in items.items() if n not in repeats})
    return [outcomes[place] for place in range(len(calls))]


def _entries(item: Item) -> Sequence[Entry]:
    """List what a command enters, as the `accepted` reports will give it."""
    command = item[1]
    if isinstance(command, commands.Cross):
        return command.orders()
    assert isinstance(command, Entry)
    return [command]


def _find_repeats(member: HttpMember, items: dict[int, Item]) -> dict[int, Outcome]:
    """Give the outcome of each command whose id has been used. The rest may be sent at once."""
    wanted = [(item[0], entry.id, 0) for item in items.values() for entry in _entries(item)]

    def none_is_on_its_way() -> bool:
        sent = (member.unanswered.get(id) for _, id, _ in wanted)
        return all(order is None or order.state != "sent" for order in sent)

    member.venue.wait(lambda: all(log.ready for log in member.logs.values()), GLANCE)
    while True:  # each wait lets other requests in, so go round until one has changed nothing
        member._link.wait_for(none_is_on_its_way, "the exchange", "; it may yet be applied")
        logs = {book: member.log_of(book) for book, _, _ in wanted}
        forgetful = {book for book, log in logs.items() if not log.complete}
        archived = {it.id: it for it in member.look_up(it for it in wanted if it[0] in forgetful)}
        if none_is_on_its_way() and all(member.logs.get(it) is logs[it] for it in logs):
            break
    outcomes = {}
    used = [book for book, log in member.logs.items() if log.live or log.finished]
    for place, item in items.items():
        earlier = []
        for entry in _entries(item):
            found = member.logged(entry.id, 0, [item[0]])
            found = found or ([archived[entry.id]] if entry.id in archived else [])
            earlier += (found or member.logged(entry.id, 0, used))[:1]
        if earlier:
            outcomes[place] = _as_repeat(_entries(item), earlier)
    return outcomes


def _as_repeat(entries: Sequence[Entry], earlier: list[LoggedOrder]) -> Outcome:
    if len(earlier) == len(entries) and all(map(_is_same, entries, earlier)):
        return Created(earlier, repeated=True)
    order = earlier[0]
    reason = f"the id {order.id} is that of another order, to {order.side} {order.symbol}"
    return Rejected(f"{reason}; a new order needs a new id", _TAKEN, order.id)


def _is_same(entry: Entry, order: LoggedOrder) -> bool:
    """Whether an order was entered just so, as far as can still be told."""
    if isinstance(entry, commands.Respond):
        entry = replace(entry, symbol=entry.symbol or order.symbol)
    if order.command is not None:
        return entry == order.command
    # The book's archive has only how it ended. It keeps no `coa`, and fills in the origin.
    terms, kept = given_terms(entry), given_terms(order._tracked.terms)
    terms.pop("coa", None)
    if "origin" not in terms:
        kept.pop("origin", None)
    tracked = order._tracked
    basics = (entry.symbol, entry.side, entry.qty, entry.price)
    return basics == (tracked.symbol, tracked.side, tracked.qty, tracked.price) and terms == kept


def _send(member: HttpMember, items: dict[int, Item]) -> dict[int, Outcome]:
    """Send commands whose ids are free, and wait for their outcomes."""
    sent = [order for item in items.values() for order in orders_in(item[2])]
    member.unanswered.update((order.id, order) for order in sent)
    rejections: dict[str, Rejected] = {}
    try:
        member._sender.send_all(list(items.values()), wait=True)
    except Rejected as error:
        rejections = {why.id: why for why in error.each}
    finally:
        for order in sent:
            if not order.command_number:
                order.end("rejected", "never sent")
    outcomes: dict[int, Outcome] = {}
    for place, item in items.items():
        orders = orders_in(item[2])
        why = rejections.get(orders[0].id)
        if why is None and orders[0].state == "rejected":  # with its whole book
            why = rejections.get("") or Rejected(orders[0].reason, "book")
        if why is None:
            entered = [_accepted(member, item[0], it.id, it.order_number) for it in orders]
            outcomes[place] = Created(entered, repeated=False)
        elif why.code == _TAKEN:
            outcomes[place] = _find_repeats(member, {place: item}).get(place, why)
        else:
            outcomes[place] = why
    return outcomes


def _accepted(member: HttpMember, book: str, id: str, number: int) -> LoggedOrder:
    order = member.log_of(book).find(id, number)
    found = [order] if order is not None else member.look_up([(book, id, number)])
    if not found:
        raise Rejected(f"{book} was reset as the order {id} arrived", "anew", id)
    return found[0]
