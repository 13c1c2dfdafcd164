"""The page's routes. Its scripts read the market from /api/, and trade through /v1/.

/api/order, and the `orders` and `positions` of /api/market, stay for programs that copied the first
release's page. /api/cancel also serves the ids `.` and `..`, which a browser cannot put in a path.
"""

import secrets
from pathlib import Path
from typing import Annotated, TypeVar, cast, get_type_hints
from urllib.parse import parse_qs, urlencode

import msgspec
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from lasalle_core.errors import UserError
from lasalle_core.messages.base import Side
from lasalle_core.messages.commands import Cancel, Order, Text
from lasalle_core.messages.terms import TERMS, given_terms
from lasalle_core.net.status import read_status
from lasalle_core.values.limits import MAX_QTY
from lasalle_core.values.phrases import PHRASES
from lasalle_core.values.prices import parse_price
from lasalle_gateways.web.api import ApiRoutes
from lasalle_gateways.web.guard import LOGON_LASTS, Guard, Logons
from lasalle_gateways.web.health import Health
from lasalle_gateways.web.options import PageOptions
from lasalle_gateways.web.session import PageSession

STATIC = Path(__file__).with_name("static")
MAX_BODY = 8_192
TICKET_TERMS = ("tif", "coa")  # those of an order's terms that /api/order takes

T = TypeVar("T")


class _TicketBase(msgspec.Struct, forbid_unknown_fields=True):
    symbol: Text
    side: Side
    qty: Annotated[int, msgspec.Meta(ge=1, le=MAX_QTY)]
    price: str | None  # dollars as typed; None: at the market
    id: Text = ""


# The body of /api/order. Its terms have the types and defaults that an order declares.
OrderTicket = cast(
    type[_TicketBase],
    msgspec.defstruct(
        "OrderTicket",
        [(name, get_type_hints(Order)[name], TERMS[name].default) for name in TICKET_TERMS],
        bases=(_TicketBase,),
    ),
)


class Cancellation(msgspec.Struct, forbid_unknown_fields=True):
    """The body of /api/cancel."""

    book: Text
    id: Text


class Site:
    """The page's web application: `app` is its routes behind the guard."""

    def __init__(
        self, data: Path, session: PageSession, options: PageOptions, logons: Logons, api: ApiRoutes
    ) -> None:
        self._data = data
        self._session = session
        self._health = Health(data)
        self._logons = logons
        routes = [
            Route("/", self.index),
            Route("/logon", self.log_on, methods=["POST"]),
            Route("/logoff", self.log_off, methods=["POST"]),
            Route("/api/market", self.market),
            Route("/api/health", self.health),
            Route("/api/order", self.order, methods=["POST"]),
            Route("/api/cancel", self.cancel, methods=["POST"]),
            Route("/openapi.json", api.document),
            Route("/docs", api.reference),
            Route("/static/phrases.js", _phrases),
            Mount("/static", StaticFiles(directory=STATIC)),
        ]
        handlers = {UserError: _explain, ClientDisconnect: _explain}
        routed = Starlette(routes=routes, exception_handlers=handlers)
        self.app: ASGIApp = Guard(routed, api, options, self._logons)

    async def index(self, request: Request) -> Response:
        if self._logons.admits(request):
            return FileResponse(STATIC / "index.html")
        return FileResponse(STATIC / "logon.html", status_code=401)

    async def log_on(self, request: Request) -> Response:
        form = parse_qs((await _body(request)).decode(errors="replace"))
        address = request.client.host if request.client else ""
        if not self._logons.may_guess(address):
            return PlainTextResponse("Too many wrong passwords. Try again in a minute.", 429)
        token = self._logons.open(address, form.get("password", [""])[0])
        response = RedirectResponse(_linked(request) + ("" if token else "#wrong"), 303)
        if token:
            response.set_cookie(
                self._logons.cookie,
                token,
                max_age=LOGON_LASTS,
                httponly=True,
                samesite="strict",
                secure=request.headers["origin"].startswith("https:"),
            )
        return response

    async def log_off(self, request: Request) -> Response:
        self._logons.close(request)
        return RedirectResponse(_linked(request), 303)

    async def market(self, request: Request) -> Response:
        session, query = self._session, request.query_params
        classes = session.books.classes
        if not classes:
            return _json({"trouble": session.refusal() or "Waiting for the router."})
        name = query["class"] if query.get("class") in classes else classes[0]
        expiry, symbol, depth = (query.get(key, "") for key in ("expiry", "symbol", "depth"))
        return _json(
            {
                "classes": classes,
                "name": name,
                "firm": session.firm,
                "guarded": self._logons.needed,
                "trouble": session.refusal(name) or self._outage(name),
                "view": session.watch(name).view(expiry, symbol, depth, session.now),
            }
        )

    def _outage(self, name: str) -> str:
        for process in read_status(self._data).processes:
            needed = process.role == "router" or (
                process.role == "shard" and name in process.classes
            )
            if needed and not process.up:
                return f"The process {process.name} is down, so these prices are old."
        return ""

    async def health(self, request: Request) -> Response:
        return _json(await self._health.report())

    async def order(self, request: Request) -> Response:
        ticket = await _read(request, OrderTicket)
        price = None if ticket.price is None else parse_price(ticket.price)
        name = ticket.id or f"web-{secrets.token_hex(4)}"
        order = Order(name, ticket.symbol, ticket.side, ticket.qty, price, **given_terms(ticket))
        await self._session.send(self._session.books.of(ticket.symbol), order)
        return _json({"text": f"Accepted as {name}"})

    async def cancel(self, request: Request) -> Response:
        asked = await _read(request, Cancellation)
        await self._session.send(asked.book, Cancel(asked.id))
        return _json({"text": f"Cancelled {asked.id}"})


async def _phrases(request: Request) -> Response:
    """Give the scripts the same table of words that the terminal uses."""
    module = b"export const PHRASES = %b;\n" % msgspec.json.encode(PHRASES)
    return Response(module, media_type="text/javascript")


def _linked(request: Request) -> str:
    """Give the page's address, with the class and the expiry of the link that led to this form."""
    query = parse_qs(request.headers.get("referer", "").partition("?")[2])
    kept = [(key, values[0]) for key, values in query.items() if key in ("class", "expiry")]
    return f"./?{urlencode(kept)}" if kept else "./"


def _json(value: object) -> Response:
    return Response(msgspec.json.encode(value), media_type="application/json")


async def _explain(request: Request, error: Exception) -> Response:
    return PlainTextResponse(str(error), 422)


async def _body(request: Request) -> bytes:
    body = b""
    async for part in request.stream():
        body += part
        if len(body) > MAX_BODY:
            raise HTTPException(413, f"A request may have {MAX_BODY} bytes at most.")
    return body


async def _read(request: Request, kind: type[T]) -> T:
    # No other site's form can send this type, so this stands behind the check on the origin.
    if request.headers.get("content-type", "").partition(";")[0] != "application/json":
        raise HTTPException(415, "Send application/json.")
    try:
        return msgspec.json.decode(await _body(request), type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise UserError(f"not sent: {error}") from None
