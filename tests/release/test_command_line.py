"""What every command has in common."""

import re
import sys

import pytest

from lasalle import cli


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["lasalle", *words])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return run


def test_the_list_of_commands_is_whole_and_uncut(command):
    status, printed, _ = command("--help")
    listed = printed.partition("Commands:")[2]
    assert status == 0 and re.findall(r"^  (\S+)", listed, re.MULTILINE) == list(cli.COMMANDS)
    assert "..." not in listed


def test_the_version(command):
    status, printed, _ = command("--version")
    assert status == 0 and re.fullmatch(r"lasalle (\d+\.\d+\S*|\(not installed\))\n", printed)


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_help_names_each_value_and_a_wrong_flag_is_a_mistake(name, command):
    status, printed, _ = command(name, "-h")
    assert status == 0 and printed.startswith(f"Usage: lasalle {name} ")
    assert not re.search(r"<\w+|\\", printed.partition("Options:")[2])
    status, printed, errors = command(name, "--nonsense")
    assert (status, printed) == (2, "") and "--nonsense" in errors
