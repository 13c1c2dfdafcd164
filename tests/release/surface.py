"""What is public, read from the product as one fact a line. public.txt keeps those promised.

    python -m tests.release.surface    # adds today's facts to public.txt, and removes none

A promised fact must stay true, and more may be added. So a position, a default, a type and each
allowed value are facts of their own. What a caller must give is one fact, `X requires a b`, which
stays true while X requires no more than those.
"""

import importlib
import inspect
import json
import re
import sys
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import typer
from msgspec import inspect as types

import lasalle
import lasalle.testing
from lasalle import cli
from lasalle.api import stream
from lasalle.api.process import ENDPOINTS
from lasalle.bench.catalog import BENCHMARKS
from lasalle.bench.figures import Figure
from lasalle.cli import chain, control
from lasalle.cluster import configuration, folder, roles
from lasalle.cluster.multihost import layout, probes
from lasalle.config import classes, members, plan, schedule
from lasalle.history import audit, statement, tables
from lasalle.lab.studies import runs, tally
from lasalle.scenario import action_reader, events, market, symbols
from lasalle_core.journal import records
from lasalle_core.journal.format1.replay import ENGINE
from lasalle_core.messages import commands, feed, queries, reports, wire
from lasalle_core.messages.base import Message
from lasalle_core.net import access, status
from lasalle_core.values.settings import Settings, format_settings
from lasalle_core.values.times import SECOND
from lasalle_gateways.fix import dictionary, profiles
from lasalle_gateways.fix.identities import FixTable
from lasalle_gateways.fix.session_list import SessionSummary
from lasalle_gateways.web.api import StreamQuery
from lasalle_gateways.web.openapi import describe
from lasalle_gateways.web.options import PageOptions
from lasalle_monitoring import prometheus
from lasalle_monitoring.families import registry_of
from lasalle_monitoring.meter import ProcessMetrics

PROMISED = Path(__file__).with_name("public.txt")
_PRIVATE_ARGUMENTS = {"plan", "on_tape"}  # of Simulation
_MADE_BY_USERS = {"AsyncClient", "Client", "Operator", "Simulation", "Market"}


def broken(promised, facts):
    """The promised facts that are no longer true."""

    def required(lines):
        parts = (f"{line} ".partition(" requires ") for line in lines)
        return {subject: set(names.split()) for subject, word, names in parts if word}

    now = required(facts)

    def holds(fact):
        for subject, names in required([fact]).items():
            return subject in now and now[subject] <= names
        return fact in facts or any(_has_more_choices(it, fact) for it in facts)

    return [fact for fact in promised if not holds(fact)]


def _has_more_choices(now, promised):
    """Whether a fact is the promised one with more tags in its `a|b`. Clients ask for those."""
    choices = re.compile(r"[\w-]+(?:\|[\w-]+)+")
    if choices.sub("|", now) != choices.sub("|", promised):
        return False
    pairs = zip(choices.findall(promised), choices.findall(now), strict=True)
    return all(set(old.split("|")) <= set(new.split("|")) for old, new in pairs)


def _requires(subject, names):
    return " ".join([subject, "requires", *names])


def call(subject, function):
    """A name is a fact if it may be passed by name, and a place if it may be passed by place."""
    given = inspect.signature(function).parameters.values()
    given = [it for it in given if it.name not in ("self", *_PRIVATE_ARGUMENTS)]
    single = [it for it in given if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD)]
    yield _requires(subject, [it.name for it in single if it.default is it.empty])
    for place, it in enumerate(given):
        if it not in single:
            yield f"{subject} takes {'*' if it.kind is it.VAR_POSITIONAL else '**'}"
            continue
        if it.kind is not it.KEYWORD_ONLY:
            yield f"{subject} place {place} is {it.name}"
        if it.kind is not it.POSITIONAL_ONLY:
            yield f"{subject} takes {it.name}"
        if it.default is not it.empty:
            yield f"{subject} defaults {it.name} to {it.default!r}"


def _class(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("lasalle")]
    shared = lasalle.Trader if kind is not lasalle.Trader and lasalle.Trader in ours else None
    for base in kind.__mro__[1:]:
        if base.__name__ in (*lasalle.__all__, "ValueError"):
            yield f"{name} is a {base.__name__}"
    if kind.__name__ in _MADE_BY_USERS:
        yield from call(name, kind.__init__)
    for base in ours:
        if shared is None or base not in shared.__mro__:
            set_up = re.findall(r"^ +self\.([a-z]\w*)(?::.*?)? = ", inspect.getsource(base), re.M)
            for part in {*vars(base), *getattr(base, "__annotations__", ()), *set_up}:
                if inspect.isfunction(value := getattr(kind, part, None)):
                    if not part.startswith("_"):
                        yield from call(f"{name}.{part}", value)
                elif not part.startswith("_"):
                    yield f"{name} has {part}"


def python():
    for module in (lasalle, lasalle.spreads, lasalle.testing):
        for name in module.__all__:
            value, subject = getattr(module, name), f"{module.__name__}.{name}"
            yield subject
            if inspect.isclass(value):
                yield from _class(subject, value)
            elif inspect.isfunction(value) and name != "lasalle_market":
                yield from call(subject, value)
    with lasalle.Simulation() as simulation:
        simulation.buy(1, "XYZ071117C00045000")
        yield from (f"rows of trades have {key}" for key in simulation.trades()[0])
        yield from (f"rows of fills have {key}" for key in simulation.fills()[0])


def command():
    for name, one in typer.main.get_command(cli.build()).commands.items():
        places = [it for it in one.params if it.param_type_name == "argument"]
        needed = [f"#{places.index(it)}" if it in places else it.opts[0] for it in one.params]
        yield _requires(name, [n for n, it in zip(needed, one.params, strict=True) if it.required])
        for it in one.params:
            if it in places:
                yield f"{name} takes #{places.index(it)}{'...' * (it.nargs != 1)}"
            else:
                yield from (f"{name} takes {flag}{' VALUE' * (not it.is_flag)}" for flag in it.opts)
    yield from (f"control {action}" for action in control.ACTIONS)
    yield from (f"bench {name}" for name in BENCHMARKS)


def _kinds(kind):
    match kind:
        case types.UnionType(types=parts):
            return [word for part in parts for word in _kinds(part)]
        case types.LiteralType(values=values):
            return [json.dumps(value) for value in values]
        case types.StructType(cls=struct):
            return [struct.__struct_config__.tag or "object"]
        case types.ListType(item_type=item) | types.VarTupleType(item_type=item):
            return [f"[{word}]" for word in _kinds(item)]
        case types.TupleType(item_types=items):
            return [f"[{', '.join('|'.join(_kinds(item)) for item in items)}]"]
        case types.Metadata(type=inner):
            return _kinds(inner)
    return [type(kind).__name__.removesuffix("Type").lower()]


def struct(subject, kind, read=True):
    """One that we `read`, from a client or an old file, must not come to require more."""
    shape = types.type_info(kind)
    if read:
        yield _requires(subject, [field.encode_name for field in shape.fields if field.required])
    for place, field in enumerate(shape.fields):
        if shape.array_like:
            yield f"{subject} place {place} is {field.encode_name}"
        yield from (f"{subject} {field.encode_name} may be {word}" for word in _kinds(field.type))
        if read and isinstance(field.default, int | str | None):
            yield f"{subject} defaults {field.encode_name} to {json.dumps(field.default)}"


def _messages(module):
    for kind in vars(module).values():
        own = inspect.isclass(kind) and kind.__module__ == module.__name__
        if own and issubclass(kind, Message) and kind is not wire.Envelope:
            yield kind.__struct_config__.tag, kind


def message():
    yield f"version {wire.VERSION}"
    for module in (wire, commands, queries, reports, feed):
        for tag, kind in _messages(module):
            yield from struct(tag, kind, read=module not in (reports, feed))


def fix():
    root = ElementTree.fromstring(dictionary.as_xml(dictionary.FIX44))
    yield from dictionary.VERSIONS
    for one in root.iterfind("messages/message"):
        subject = f"35={one.get('msgtype')}"
        yield _requires(subject, [it.get("name") for it in one if it.get("required") == "Y"])
        yield from (f"{subject} has {it.get('name')}" for it in one.iterfind(".//*"))
    for field in root.iterfind("fields/field"):
        yield f"{field.get('name')} is {field.get('number')}"
        yield from (f"{field.get('name')} may be {value.get('enum')}" for value in field)


def http():
    for it in ENDPOINTS:
        subject = f"{it.method} {it.path}"
        yield f"{subject} gives {it.status} {'|'.join(_kinds(types.type_info(it.reply)))}"
        yield from struct(f"{subject} query", it.in_query)
        if it.body is not None:
            yield from struct(f"{subject} body", it.body)
    yield from struct("stream query", StreamQuery)
    yield from struct("stream request", stream.FollowRequest)
    for name, schema in describe(ENDPOINTS, StreamQuery, stream.MESSAGES)["components"][
        "schemas"
    ].items():
        if not name.endswith("Body"):
            yield from (f"{name} has {field}" for field in schema.get("properties", ()))


def metric():
    for family in registry_of(ProcessMetrics()).collect():
        if family.name.startswith("lasalle_"):
            name = family.name + "_total" * (family.type == "counter")
            yield f"{name} is a {family.type}"
            yield from (f"{name} has {label}" for label in family._labelnames)
    for path in Path(prometheus.__file__).parent.glob("*.yml"):
        found = re.findall(r"- (alert|record): (\S+)", path.read_text())
        yield from (f"{kind} {name}" for kind, name in found)


def configuration_key():
    keys = {
        "top": plan._TOP_KEYS,
        "class": classes.KEYS,
        "schedule": schedule.KEYS,
        "member": (*members.APPOINTMENTS, *members.MEMBER_TERMS),
        "cluster": configuration.KEYS,
        "fix": (*roles.LISTENING_KEYS, *FixTable.__struct_fields__),
        "fix session": profiles.KEYS,
        "page": (*roles.LISTENING_KEYS, *PageOptions.__struct_fields__),
        "hosts": layout.KEYS,
    }
    yield from (f"{table} {key}" for table, names in keys.items() for key in names)
    yield from (f"setting {name} = {it}" for name, it in format_settings(Settings()).items())


def scenario():
    known = action_reader.ActionReader(symbols.Symbols())
    yield from (*market.MarketSetup(known.symbols).keywords, *known.keywords)
    yield from (f"FIRM {verb}" for verb in known.verbs)
    yield from (f"control {it}" for it in (*action_reader._CONTROLS, *known.other_controls))
    yield from (f"event {name} has {key}" for name, keys in events.KEYS.items() for key in keys)


def output():
    printed = {
        "status": status.ClusterStatus,
        "status processes": status.ProcessStatus,
        "verify": audit.AuditReport,
        "statement": statement.Statement,
        "statement trades": statement.StatementTrade,
        "statement exercises": statement.StatementClearing,
        "bench": Figure,
        "hosts": probes.NodeHealth,
        "fix-sessions": SessionSummary,
    }
    for name, kind in printed.items():
        yield from struct(name, kind, read=False)
    (variant,) = runs.read_variants(None, [], [])
    run = runs.simulate_run(runs.Run(variant, 1, SECOND, 1.0))
    yield from (f"simulate has {key}" for key in run.measures)
    yield from (f"chain has {key}" for key in chain._facts(variant.plan.chains["XYZ"]))
    files = {"orders.csv": tables.ORDERS, "trades.csv": tables.TRADES}
    files |= {"clearing.csv": tables.CLEARING, "days.csv": tables.DAYS}
    for name, columns in (files | {"simulate --trades": tally.TRADE_COLUMNS}).items():
        yield from (f"{name} place {place} is {column}" for place, column in enumerate(columns))


def stored():
    """Real folders of each release are opened in tests/upgrade."""
    kinds = {
        folder.MANIFEST: folder.Manifest,
        "listing": records.Listing,
        "key": access.Credential,
        "cluster key": access.ClusterKey,
        f"format {records.FORMAT} record": records.JournalRecord,
    }
    for name, kind in (kinds | dict(_messages(records))).items():
        yield from struct(name, kind)
    yield from _format1_record()


def _format1_record():
    """Format 1's records are read by the archived release, so their facts are its facts."""
    others = {name: it for name, it in sys.modules.items() if not name.startswith("lasalle")}
    with (
        mock.patch.dict(sys.modules, others, clear=True),
        mock.patch.object(sys, "path", [str(ENGINE), *sys.path]),
    ):
        archived = importlib.import_module("lasalle_core.journal.records")
        return list(struct("record", archived.Record))


def facts():
    parts = (
        python,
        command,
        message,
        fix,
        http,
        metric,
        configuration_key,
        scenario,
        output,
        stored,
    )
    return {f"{part.__name__.partition('_')[0]}: {fact}" for part in parts for fact in part()}


if __name__ == "__main__":
    kept = PROMISED.read_text().splitlines() if PROMISED.exists() else []
    PROMISED.write_text("".join(f"{fact}\n" for fact in sorted({*kept, *facts()})))
