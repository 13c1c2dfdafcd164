"""Reads the lines that make something happen."""

from collections.abc import Callable
from typing import Any, Literal, get_args

from lasalle.config.members import APPOINTMENTS, MEMBER_TERMS, read_member_term
from lasalle.scenario.actions import (
    Action,
    ChangeMember,
    Disconnect,
    KillProcess,
    Reject,
    RestartProcess,
    Send,
    SendAboutOrder,
    Show,
    ShowCash,
    Wait,
    rejection,
)
from lasalle.scenario.lines import Line, choose, quoted, yes_or_no
from lasalle.scenario.symbols import Symbols
from lasalle_core.errors import UserError
from lasalle_core.messages import commands
from lasalle_core.messages.base import Side
from lasalle_core.messages.internal import CBSX, ROUTER
from lasalle_core.messages.terms import TERMS, Term
from lasalle_core.values.listing import Membership
from lasalle_core.values.symbols import AWAY, FIRM_NAME, OPERATOR, stock_book
from lasalle_core.values.times import DAY, parse_duration

_MAX_DAYS = 10_000  # of all the waits together

_Control = Literal["open", "halt", "resume", "close", "end-of-day", "next-day"]
_CONTROLS: tuple[_Control, ...] = get_args(_Control)

_SIDES: tuple[Side, ...] = get_args(Side)
_CROSS_TERMS = [
    f"{whose}{term}" for whose in ("", "contra-") for term in ("origin", "account", "effect")
]
_TERMS_BY_KEY = {name.replace("_", "-"): term for name, term in TERMS.items()}
_ORDER_KEYS = tuple(dict.fromkeys(("id", "origin", *_TERMS_BY_KEY)))  # as errors list them
_TERM_NOUNS = {"tif": "a time in force", "origin": "an origin"}  # for errors


def firm_name(word: str) -> str:
    """Check that a word may be a firm's name."""
    if FIRM_NAME.fullmatch(word) is None:
        raise UserError(f"{quoted(word)} is not a firm's name: use up to 32 letters and digits")
    if word in (OPERATOR, AWAY):
        raise UserError(f"the name {word} is the exchange's own; give the firm another")
    return word


class ActionReader:
    """Reads actions, and notes the firms and the spellings that they use."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.firms: set[str] = set()
        self.waited = 0
        self.keywords: dict[str, Callable[[Line], Action]] = {
            "away": self._away,
            "underlying": self._underlying,
            "control": self._control,
            "par": self._par,
            "show": self._show,
            "wait": self._wait,
            "kill": lambda line: KillProcess(self._process(line)),
            "restart": lambda line: RestartProcess(self._process(line)),
        }
        self.verbs: dict[str, Callable[[Line, str], Action]] = {
            "buy": lambda line, firm: self._order(line, firm, "buy"),
            "sell": lambda line, firm: self._order(line, firm, "sell"),
            "quote": lambda line, firm: self._quote(line, firm, manual=False),
            "manual": lambda line, firm: self._quote(line, firm, manual=True),
            "cancel": self._cancel,
            "replace": self._replace,
            "respond": self._respond,
            "cross": self._cross,
            "open": self._open,
            "exercise": self._exercise,
            "rearm": lambda line, firm: self._everywhere(line, firm, commands.Rearm()),
            "cancel-all": self._cancel_all,
            "kill-switch": lambda line, firm: self._everywhere(line, firm, commands.Kill(firm)),
            "disconnect": self._disconnect,
        }
        self.other_controls: dict[str, Callable[[Line], Action]] = {
            "reinstate": self._reinstate,
            "settle": self._settle,
            "set": self._set,
            "member": self._member,
        }

    def read(self, line: Line, keyword: str | None) -> Action:
        """Read a line that began with this keyword, or else one that begins with a firm."""
        if keyword is not None:
            action = self.keywords[keyword](line)
        else:
            firm = line.take("the firm")
            verb = line.choice("something that a firm does", self.verbs)
            action = self.verbs[verb](line, self._firm(firm))
        if line.over_limit and isinstance(action, Send | SendAboutOrder):
            return rejection(action.firm, action.command, "limit", line.over_limit)
        return action

    def _firm(self, word: str) -> str:
        self.firms.add(firm_name(word))
        return word

    def _symbol(self, line: Line) -> str:
        return self.symbols.read(line.take("the symbol"))

    def _send(self, firm: str, command: commands.Command, symbol: str) -> Send:
        book = self.symbols.book(symbol)
        return Send(firm, command, () if book is None else (book,))

    def _everywhere(self, line: Line, firm: str, command: commands.Command) -> Send:
        """Send to every book: classes first, as the auctions that they end may need stock."""
        line.options()
        classes = self.symbols.classes
        return Send(firm, command, (*classes, *map(stock_book, classes)))

    # What a firm does.

    def _order(self, line: Line, firm: str, side: Side) -> Send:
        qty = line.quantity(line.take("the quantity"))
        symbol = self._symbol(line)
        limit = line.after_at()
        given = line.options(*_ORDER_KEYS)
        name = given.get("id", f"L{line.number}")
        price = None if limit.lower() == "market" else line.price(limit)
        order = commands.Order(name, symbol, side, qty, price, **_read_terms(line, given))
        return self._send(firm, order, symbol)

    def _quote(self, line: Line, firm: str, manual: bool) -> Send:
        symbol = self._symbol(line)
        quote = commands.Quote(symbol, *line.quote_side("bid"), *line.quote_side("offer"), manual)
        line.options()
        return self._send(firm, quote, symbol)

    def _cancel(self, line: Line, firm: str) -> SendAboutOrder:
        order = line.take("the order's id")
        line.options()
        return SendAboutOrder(firm, commands.Cancel(order), order)

    def _replace(self, line: Line, firm: str) -> SendAboutOrder:
        order = line.take("the order's id")
        given = line.options("qty", "price", "stop")
        qty = line.quantity(given["qty"]) if "qty" in given else None
        market = given.get("price", "").lower() == "market"
        price = line.price(given["price"]) if "price" in given and not market else None
        stop = line.price(given["stop"]) if "stop" in given else None
        return SendAboutOrder(firm, commands.Replace(order, qty, price, stop, market), order)

    def _cross(self, line: Line, firm: str) -> Send:
        side = line.choice("a side", _SIDES)
        qty = line.quantity(line.take("the quantity"))
        symbol = self._symbol(line)
        stop = line.price(line.after_at())
        given = line.options("id", "contra", "match", *_CROSS_TERMS)
        name = given.get("id", f"L{line.number}")
        contra = given.get("contra", f"{name}-contra")
        cross = commands.Cross(name, contra, symbol, side, qty, stop, auto_match="match" in given)
        if given.get("match", "any").lower() != "any":
            cross.match_limit = line.price(given["match"])
        for key in given.keys() & _CROSS_TERMS:
            term = TERMS[key.removeprefix("contra-")]
            setattr(cross, key.replace("-", "_"), _read_term(line, term, given[key]))
        return self._send(firm, cross, symbol)

    def _respond(self, line: Line, firm: str) -> SendAboutOrder:
        order = line.take("the auctioned order's id")
        side = line.choice("a side", _SIDES)
        qty = line.quantity(line.take("the quantity"))
        price = line.price(line.after_at())
        given = line.options("id", "origin")
        name = given.get("id", f"L{line.number}")
        return SendAboutOrder(
            firm, commands.Respond(name, 0, side, qty, price, **_read_terms(line, given)), order
        )

    def _open(self, line: Line, firm: str) -> Send:
        symbol = self._symbol(line)
        line.options()
        return self._send(firm, commands.Control("open", symbol), symbol)

    def _exercise(self, line: Line, firm: str) -> Send:
        qty = line.quantity(line.take("the quantity"))
        symbol = self._symbol(line)
        line.options()
        return self._send(firm, commands.Exercise(symbol, qty), symbol)

    def _cancel_all(self, line: Line, firm: str) -> Send:
        if not line.words:
            return self._everywhere(line, firm, commands.CancelAll())
        symbol = self._symbol(line)
        line.options()
        return self._send(firm, commands.CancelAll(symbol), symbol)

    def _disconnect(self, line: Line, firm: str) -> Disconnect:
        line.options()
        return Disconnect(firm)

    # What the operator does.

    def _away(self, line: Line) -> Send:
        symbol = self._symbol(line)
        away = commands.Away(symbol, *line.quote_side("bid"), *line.quote_side("offer"))
        line.options()
        return self._send(OPERATOR, away, symbol)

    def _underlying(self, line: Line) -> Send | Reject:
        name = line.take("the class")
        news = commands.Underlying(line.choice("news", ("trade", "quote", "delayed")))
        line.options()
        if name not in self.symbols.classes:
            return Reject("underlying", "symbol", f"there is no class {name}")
        return Send(OPERATOR, news, (name,))

    def _control(self, line: Line) -> Action:
        others = self.other_controls
        chosen = line.choice("something that the Control Room does", (*_CONTROLS, *others))
        if chosen in others:
            return others[chosen](line)
        verb = next(verb for verb in _CONTROLS if verb == chosen)
        if verb in ("end-of-day", "next-day"):
            return self._everywhere(line, OPERATOR, commands.Control(verb))
        word = line.take("the class or series")
        given = line.options("by") if verb == "open" else line.options()
        by = choose(given.get("by", "control-room"), "who may open", ("officials", "control-room"))
        control = commands.Control(verb, officials=by == "officials")
        if word in self.symbols.classes:
            return Send(OPERATOR, control, (word,))
        if verb in ("halt", "resume"):
            return Reject("control", "symbol", f"there is no class {word}")
        control.symbol = self.symbols.read(word)
        return self._send(OPERATOR, control, control.symbol)

    def _reinstate(self, line: Line) -> Send:
        switch = commands.Kill(self._firm(line.take("the firm")), on=False)
        return self._everywhere(line, OPERATOR, switch)

    def _settle(self, line: Line) -> Send | Reject:
        name = line.take("the class")
        settle = commands.Settle(line.price(line.after_at()))
        line.options()
        return self._unknown_class(name) or Send(OPERATOR, settle, (name,))

    def _set(self, line: Line) -> Send | Reject:
        name = line.take("the class")
        line.end_words()
        change = commands.Configure(dict(line.keyed))
        return self._unknown_class(name) or Send(OPERATOR, change, (name, stock_book(name)))

    def _member(self, line: Line) -> ChangeMember | Reject:
        firm = self._firm(line.take("the firm"))
        given = line.options(*APPOINTMENTS, *MEMBER_TERMS)
        terms = dict(read_member_term(key, given[key]) for key in given if key in MEMBER_TERMS)
        roles = {role: given[role].split(",") for role in APPOINTMENTS if role in given}
        for name in (name for names in roles.values() for name in names):
            if (unknown := self._unknown_class(name)) is not None:
                return unknown
        by_class = {}
        for name in self.symbols.classes:
            held = {role for role, names in roles.items() if name in names}
            by_class[name] = Membership(
                firm=firm, appointed=bool(held), lead=bool(held - {"mm"}), **terms
            )
        return ChangeMember(by_class)

    def _unknown_class(self, name: str) -> Reject | None:
        if name in self.symbols.classes:
            return None
        return Reject("control", "symbol", f"there is no class {name}")

    def _par(self, line: Line) -> SendAboutOrder:
        order = line.take("the order's id")
        what = "something that the floor broker does"
        par = commands.Par("", order, line.choice(what, ("book", "auction", "trade", "away")))
        if par.action == "trade":
            par.qty = line.quantity(line.take("the quantity"))
            par.price = line.price(line.after_at())
            if "with" not in line.options("with"):
                raise UserError("the other side of the trade, with=FIRM, is missing")
            par.contra = self._firm(line.keyed["with"])
        else:
            line.options()
        return SendAboutOrder(OPERATOR, par, order)

    # What the story does.

    def _show(self, line: Line) -> Show | ShowCash:
        word = line.take("the symbol, id or firm to show")
        if word.lower() == "cash" and line.words:
            firm = line.take("the firm")
            line.options()
            return ShowCash(firm)
        line.options()
        return Show(word, self.symbols.read(word) if "," in word or ":" not in word else word)

    def _wait(self, line: Line) -> Wait:
        written = " ".join([line.take("the time to wait, such as 500ms,"), *line.words])
        line.words.clear()
        line.options()
        wait = Wait(parse_duration(written))
        self.waited += wait.duration
        if self.waited > _MAX_DAYS * DAY:
            raise UserError(f"the waits add up to more than the limit of {_MAX_DAYS:,} days")
        return wait

    def _process(self, line: Line) -> str:
        word = line.take("the process (cbsx, router or a class)")
        line.options()
        if word in self.symbols.classes:
            return word
        if word.lower() not in (CBSX, ROUTER):
            processes = ", ".join([CBSX, ROUTER, *self.symbols.classes])
            raise UserError(f"there is no process {quoted(word)}; use one of {processes}")
        return word.lower()


def _read_terms(line: Line, given: dict[str, str]) -> dict[str, Any]:
    """Convert the order's terms among a line's keys."""
    terms = ((key, term) for key, term in _TERMS_BY_KEY.items() if key in given)
    return {term.name: _read_term(line, term, given[key]) for key, term in terms}


def _read_term(line: Line, term: Term, word: str) -> object:
    if term.kind == "choice":
        return choose(word, _TERM_NOUNS.get(term.name, f"a value of {term.name}"), term.choices)
    if term.kind in ("date", "text"):
        return word  # the book says what is wrong with it
    return line.price(word) if term.kind == "price" else yes_or_no(word)
