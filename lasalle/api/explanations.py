"""The route that says why one of a firm's orders fared as it did."""

import asyncio
import os
import sys
from typing import Annotated, Final

import msgspec

from lasalle.api.member import HttpMember
from lasalle.api.orders import InSymbol, Number, OrderReply, find_order, order_reply
from lasalle.api.shapes import OrderId, about
from lasalle.sdk.async_venue import suspend
from lasalle.sdk.records import Rejected
from lasalle_gateways.web.endpoints import Endpoints

TIME_ALLOWED: Final = 60  # seconds

route = Endpoints("Orders")

_running = asyncio.Semaphore(2)  # each reads the whole journal, and may fill a core


class Explanation(msgspec.Struct):
    """An order, and a scenario in which it fares as it did. Each fill's `rule` says why."""

    order: OrderReply
    scenario: Annotated[str, about("For `lasalle play`.")]


@route("GET", "/v1/orders/{id}/explanation")
def explain(
    member: HttpMember, id: OrderId, symbol: InSymbol | None = None, number: Number = 0
) -> Explanation:
    """Say why one of the firm's orders fared as it did, as `lasalle explain` does.

    Other firms are renamed, and their orders have only the sizes and prices that the market showed.
    If those do not give the same outcome, it is refused as `unexplained`. It can take some seconds.
    """
    order = find_order(member, id, symbol, number)
    if not member.history:
        raise Rejected("each host has its own journal, and this one cannot read it", "unexplained")
    words = ["--anonymous", *member.history]
    words += ["--number", str(order.number)] if order.number else []
    with member.alone("explanations"):
        status, printed, complaint = suspend(_run([*words, "--", member.firm, order.id]))
    if status:
        cause = complaint.strip().rpartition("\n")[2].removeprefix("lasalle: ")
        where = member.history[0].removeprefix("--data=")
        raise Rejected(cause.replace(where, "the market"), "unexplained")
    return Explanation(order_reply(order), printed)


async def _run(words: list[str]) -> tuple[int | None, str, str]:
    """Run `lasalle explain`, and give its exit status and what it wrote."""
    pipe = asyncio.subprocess.PIPE
    async with _running:
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "lasalle", "explain", *words),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=pipe,
            stderr=pipe,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        )
        try:
            printed, complaint = await asyncio.wait_for(child.communicate(), TIME_ALLOWED)
        except TimeoutError:
            reason = f"it took over {TIME_ALLOWED} seconds; the operator can run `lasalle explain`"
            raise Rejected(reason, "unexplained") from None
        finally:
            if child.returncode is None:
                child.kill()
    return child.returncode, printed.decode(errors="replace"), complaint.decode(errors="replace")
