"""The folder of examples and the Python reference leave nothing out."""

import inspect
import re

import pytest

import lasalle
import lasalle.testing
from tests.manual import ROOT, examples, read

# Every other example is run by its command in examples/README.md.
RUN_BY = {
    "buy_write.mjs": "tests/lasalle/api/test_document.py",
    "buy_write.sh": "tests/lasalle/api/test_document.py",
    "certification": "tests/gateways/fix/test_certification_suite.py",
}
EXAMPLES = sorted(
    path.name
    for path in (ROOT / "examples").iterdir()
    if path.name != "README.md" and not path.name.startswith((".", "__"))
)


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_is_listed_and_run(name):
    assert f"[`{name}`]({name}" in read("examples/README.md")
    if name in RUN_BY:
        assert f'"{name}"' in read(RUN_BY[name])
    else:
        commands = " ".join(block.text for block in examples("examples/README.md", "sh"))
        assert f"examples/{name}" in commands.split(), "no command in examples/README.md runs it"


def test_the_reference_has_every_public_name():
    names = [f"lasalle.{name}" for name in lasalle.__all__]
    names += [f"lasalle.testing.{name}" for name in lasalle.testing.__all__]
    assert set(names) <= set(re.findall(r"^::: (\S+)", read("docs/reference.md"), re.MULTILINE))


def test_the_reference_has_every_call_that_the_operator_inherits_and_a_client_lacks():
    inherited = set(dir(lasalle.Operator)) - set(dir(lasalle.Client)) - set(vars(lasalle.Operator))
    listed = re.findall(r"^ +- (\w+)$", read("docs/reference.md"), re.MULTILINE)
    assert set(listed) == {name for name in inherited if not name.startswith("_")}


def test_every_public_call_has_a_docstring():
    public = {name: getattr(lasalle, name) for name in lasalle.__all__}
    public |= {name: getattr(lasalle.spreads, name) for name in lasalle.spreads.__all__}
    public["Market"] = lasalle.testing.Market
    for name, kind in list(public.items()):
        members = inspect.getmembers(kind) if inspect.isclass(kind) else []
        for member, value in members:
            call = value.fget if isinstance(value, property) else value
            if inspect.isfunction(call) and not member.startswith("_"):
                public[f"{name}.{member}"] = call
    assert [name for name, it in public.items() if not it.__doc__] == []
