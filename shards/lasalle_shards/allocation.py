"""Sharing contracts among the interest at one price (Rules 6.45A and 6.45B)."""

from itertools import islice
from typing import Final

from lasalle_core.engine.book import Level
from lasalle_core.engine.context import BookContext
from lasalle_core.engine.crowd import Crowd, Participant
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import MANUAL, UNLIMITED, Order
from lasalle_core.engine.plugins import BookPlugins
from lasalle_core.values.plugins import FALLBACK, Interest
from lasalle_core.values.settings import ALGORITHMS, Settings

ENTITLEMENTS: Final = [0, 50, 40, 30]  # percent, by the number of other participants


class Claim:
    """Interest that takes part for `size`, and the `qty` that it gets by which `rule`.

    A claim may also stand for orders of its participant that were left out because they can get
    nothing. Those still count toward the participant's size and its number of orders.
    """

    __slots__ = ("left_out", "left_out_size", "order", "qty", "rule", "size")

    def __init__(self, order: Order, size: int) -> None:
        self.order = order
        self.size = size
        self.qty = 0
        self.rule = ""
        self.left_out = 0
        self.left_out_size = 0


class Allocation:
    """A way to share one price: customers first or not, an entitlement or not, and an algorithm.

    `cuma` is `uma` under the name that it has when it is capped. With `plugins`, the algorithm is
    a user's rule.
    """

    def __init__(
        self, algorithm: str, parity: int, *, customer_priority: bool, entitlement: bool
    ) -> None:
        self.algorithm = algorithm
        self.parity = parity
        self.customer_priority = customer_priority
        self.entitlement = entitlement
        self.plugins: BookPlugins | None = None


class _NoShares(Exception):
    """A plug-in has failed to share a quantity."""


def class_allocation(ctx: BookContext, *, entitlement: bool, algorithm: str = "") -> Allocation:
    """Return the class's own allocation. Hybrid 3.0 has no entitlement outside SAL."""
    settings = ctx.settings
    how = Allocation(
        algorithm or settings.allocation,
        settings.uma_parity,
        customer_priority=settings.customer_priority,
        entitlement=entitlement and settings.entitlement and settings.platform != "hybrid3",
    )
    if how.algorithm not in ALGORITHMS:
        how.plugins = ctx.plugins
    return how


def algorithm_alone(algorithm: str, settings: Settings) -> Allocation:
    """Return an allocation that gives no priority to customers or to the lead."""
    return Allocation(algorithm, settings.uma_parity, customer_priority=False, entitlement=False)


def claims_of(orders: list[Order]) -> list[Claim]:
    return [Claim(order, order.leaves) for order in orders]


def claims_at(level: Level) -> list[Claim]:
    """List the claims at one price. A manual quote has none: it never trades automatically."""
    claims = []
    order = level.head
    while order is not None:
        if order.kind != MANUAL:
            claims.append(Claim(order, order.leaves))
        order = order.next
    return claims


def contenders(level: Level, qty: int, how: Allocation) -> list[Claim]:
    """List the claims at one price that could get any of `qty`, when no cap applies.

    At a crowded price this costs about as much as there are participants and contracts.
    """
    crowd = level.index(customers_apart=how.customer_priority)
    if crowd is None:
        return claims_at(level)
    claims = claims_of(crowd.customers.covering(qty))
    for maker in crowd.makers.values():
        claims += _standing_for(maker, maker.covering(qty))
    if crowd.pool.size and how.algorithm == "pro-rata":
        claims += _pro_rata_contenders(crowd, qty)
    elif crowd.pool.size:
        claims += _standing_for(crowd.pool, _pool_contenders(crowd, qty, how))
    claims.sort(key=_time_of)
    return claims


def _pool_contenders(crowd: Crowd, qty: int, how: Allocation) -> list[Order]:
    """List the pool's earliest order, which gives it its place, and all that could get a share."""
    pool = crowd.pool.orders
    if how.plugins is not None:  # which may favour any of them
        return list(pool)
    if how.algorithm == "time":
        return crowd.pool.covering(qty)
    chosen: list[Order] = [pool[0]]
    if how.parity == 100:
        chosen += islice(pool, qty + 1)
    else:  # UMA's shares fall with size, so at most the `qty` largest get any
        chosen += [order for _, _, order in islice(crowd.largest, qty + 1)]
    return list(dict.fromkeys(chosen))


def _pro_rata_contenders(crowd: Crowd, qty: int) -> list[Claim]:
    """Claim for the pool's earliest order, and for all whose share could round to a contract.

    Each claim stands for the orders between it and the next.
    """
    chosen = crowd.pool_sizes().at_least(2 * qty)
    earliest: Order = crowd.pool.orders[0]
    if chosen[0][0] is not earliest:
        chosen.insert(0, (earliest, crowd.pool.size))
    claims = [Claim(order, order.leaves) for order, _ in chosen]
    for index in range(len(chosen) - 1):
        claims[index].left_out_size = chosen[index][1] - chosen[index + 1][1] - claims[index].size
    return claims


def _standing_for(participant: Participant, orders: list[Order]) -> list[Claim]:
    claims = claims_of(orders)
    claims[0].left_out = len(participant.orders) - len(orders)
    claims[0].left_out_size = participant.size - sum(order.leaves for order in orders)
    return claims


def _time_of(claim: Claim) -> int:
    return claim.order.time


def total(claims: list[Claim]) -> int:
    return sum(claim.qty for claim in claims)


def allocate(claims: list[Claim], qty: int, how: Allocation, cap: int = UNLIMITED) -> list[Claim]:
    """Share `qty` among claims that are in time order.

    Returns those that get any, in the order allocated: by step, and by time within a step.
    """
    first: list[Claim] = []
    if how.customer_priority and any(claim.order.customer for claim in claims):
        first = by_time([claim for claim in claims if claim.order.customer], qty, "customer")
        qty -= total(first)
        claims = [claim for claim in claims if not claim.order.customer]
    if not qty or not claims:
        return first
    if how.plugins is None:
        shared = _after_customers(claims, qty, how, cap)
    else:
        shared = _by_plugin_or_fallback(claims, qty, how, cap)
    return first + shared if first else shared


def _after_customers(claims: list[Claim], qty: int, how: Allocation, cap: int) -> list[Claim]:
    shared = _by_algorithm(claims, qty, how, cap)
    return _with_entitlement(claims, shared, qty, how, cap) if how.entitlement else shared


def _by_plugin_or_fallback(claims: list[Claim], qty: int, how: Allocation, cap: int) -> list[Claim]:
    """Share by a user's rule or, if any call of it fails, all over again by pro-rata."""
    try:
        return _after_customers(claims, qty, how, cap)
    except _NoShares:
        instead = Allocation("pro-rata", 0, customer_priority=False, entitlement=how.entitlement)
        shared = _after_customers(claims, qty, instead, cap)
    for claim in shared:
        if claim.rule == "pro-rata":
            claim.rule = FALLBACK
    return shared


def by_time(claims: list[Claim], qty: int, rule: str) -> list[Claim]:
    """Fill claims in the order given, and return those that get any."""
    for claim in claims:
        claim.qty = min(claim.size, qty)
        claim.rule = rule
        qty -= claim.qty
    return [claim for claim in claims if claim.qty]


def _with_entitlement(
    claims: list[Claim], shared: list[Claim], qty: int, how: Allocation, cap: int
) -> list[Claim]:
    """Give the lead its entitlement, if that is more than the algorithm gave it."""
    lead = [claim for claim in claims if _is_lead(claim)]
    others = [claim for claim in claims if not _is_lead(claim)]
    if not lead or not others:
        return shared
    percent = ENTITLEMENTS[min(len(_participants(others)), 3)]
    entitled = min(half_up(qty * percent, 100), _size(lead, cap))
    if entitled <= total(lead):
        return shared
    rest = _by_algorithm(others, qty - entitled, how, cap)
    return by_time(lead, qty - total(rest), "entitlement") + rest


def _is_lead(claim: Claim) -> bool:
    return claim.order.member.lead and claim.order.is_market_maker()


def _by_algorithm(claims: list[Claim], qty: int, how: Allocation, cap: int) -> list[Claim]:
    rule = how.algorithm
    if rule == "time" or len(claims) == 1:
        return by_time(claims, qty, rule)
    participants = _participants(claims)
    if how.plugins is None:
        shares = _shares([_size(own, cap) for own in participants], qty, how, [])
    else:
        shares = _ask(how.plugins, rule, participants, qty, cap)
    for index, own in enumerate(participants):
        if len(own) == 1:
            own[0].qty = shares[index]
        elif own[0].order.is_market_maker():
            by_time(own, shares[index], rule)
        else:
            if how.plugins is None:
                sizes = [min(claim.size, cap) for claim in own]
                parts = _shares(sizes, shares[index], how, own)
            else:
                parts = _ask(how.plugins, rule, [[claim] for claim in own], shares[index], cap)
            for place, claim in enumerate(own):
                claim.qty = parts[place]
    for claim in claims:
        claim.rule = rule
    return [claim for claim in claims if claim.qty]


def _participants(claims: list[Claim]) -> list[list[Claim]]:
    """Group claims by appointed market-maker, with all others as one more, earliest first."""
    participants: dict[Member | None, list[Claim]] = {}
    for claim in claims:
        who = claim.order.member if claim.order.is_market_maker() else None
        own = participants.get(who)
        if own is None:
            participants[who] = [claim]
        else:
            own.append(claim)
    return list(participants.values())


def _size(claims: list[Claim], cap: int) -> int:
    return min(sum(claim.size + claim.left_out_size for claim in claims), cap)


def _shares(sizes: list[int], qty: int, how: Allocation, own: list[Claim]) -> list[int]:
    """Share by the algorithm: among participants, or among one participant's `own` claims."""
    left_out_size = sum(claim.left_out_size for claim in own)
    if qty >= sum(size for size in sizes) + left_out_size:
        return sizes
    if how.algorithm == "pro-rata":
        return pro_rata(sizes, qty, [claim.left_out_size for claim in own])
    return uma(sizes, qty, how.parity, own[0].left_out if own else 0, left_out_size)


def _ask(
    plugins: BookPlugins, name: str, participants: list[list[Claim]], qty: int, cap: int
) -> list[int]:
    """Have a user's rule share `qty`, unless there is only one way to."""
    sizes = [_size(own, cap) for own in participants]
    if not qty or len(sizes) == 1 or qty >= sum(sizes):
        return [min(size, qty) for size in sizes]
    interest = [_interest(own, sizes[index]) for index, own in enumerate(participants)]
    shares = plugins.share(name, qty, interest, participants[0][0].order)
    if shares is None:
        raise _NoShares
    return shares


def _interest(claims: list[Claim], size: int) -> Interest:
    first = claims[0].order
    if all(it.order.member is first.member and it.order.origin == first.origin for it in claims):
        return Interest(size, first.time, first.member.firm, first.origin)
    return Interest(size, first.time, None, None)


def pro_rata(sizes: list[int], qty: int, gaps: list[int] | None = None) -> list[int]:
    """Share by size: in turn, each takes its size's part of what is left, rounded half up.

    `gaps` has the size of the orders that were left out just behind each.
    """
    shares = []
    left = sum(size for size in sizes) + (sum(gaps) if gaps else 0)
    for index, size in enumerate(sizes):
        share = half_up(qty * size, left)
        shares.append(share)
        qty -= share
        left -= size + (gaps[index] if gaps else 0)
    return shares


def uma(
    sizes: list[int], qty: int, parity: int, left_out: int = 0, left_out_size: int = 0
) -> list[int]:
    """Share by the Ultimate Matching Algorithm: `parity` percent by heads, the rest by size."""
    count = len(sizes) + left_out
    size = sum(one for one in sizes) + left_out_size
    whole = 100 * count * size  # the denominator of every share
    for_a_head = qty * parity * size
    for_a_contract = qty * (100 - parity) * count
    shares = []
    fractions = []
    left = qty
    for one in sizes:
        exact = for_a_head + for_a_contract * one
        share = exact // whole
        fraction = exact % whole
        if share > one or (share == one and fraction):
            over = [for_a_head + for_a_contract * other > other * whole for other in sizes]
            return _uma_without(over, sizes, qty, parity)
        shares.append(share)
        fractions.append(fraction)
        left -= share
    # What rounding down leaves goes to the largest fractions, ties to the earlier.
    if left:
        least = sorted(fractions)[-left]
        ties = left - sum(1 for fraction in fractions if fraction > least)
        for index, fraction in enumerate(fractions):
            if fraction > least or (fraction == least and ties > 0):
                shares[index] += 1
                ties -= fraction == least
    return shares


def _uma_without(over: list[bool], sizes: list[int], qty: int, parity: int) -> list[int]:
    """Give their size to those whose share exceeds it, and compute the others again."""
    staying = [size for index, size in enumerate(sizes) if not over[index]]
    others = iter(uma(staying, qty - sum(sizes) + sum(staying), parity))
    return [size if over[index] else next(others) for index, size in enumerate(sizes)]


def half_up(numerator: int, denominator: int) -> int:
    return (2 * numerator + denominator) // (2 * denominator)


def pair_off(ones: list[Claim], others: list[Claim]) -> list[tuple[Claim, Claim, int]]:
    """Match two sides' allocations from the top."""
    pairs = []
    index = used = 0
    for one in ones:
        left = one.qty
        while left:
            qty = min(left, others[index].qty - used)
            pairs.append((one, others[index], qty))
            left -= qty
            used += qty
            if used == others[index].qty:
                index += 1
                used = 0
    return pairs
