import json
import runpy

import pytest
import yaml
from jsonschema import Draft7Validator

from tests.monitoring.dashboards import BOARDS, GRAFANA


@pytest.fixture
def faults(outside_data):
    """What Grafana's schemas find wrong with a dashboard, its panels and its queries."""

    def against(file, definition, value):
        schema = json.loads((outside_data / "grafana" / f"{file}.jsonschema.json").read_text())
        validator = Draft7Validator({**schema, "$ref": f"#/definitions/{definition}"})
        return [error.message for error in validator.iter_errors(value)]

    def check(board):
        found = against("dashboard", "Dashboard", board)
        for panel in board["panels"]:
            found += against(panel["type"], "Options", panel["options"])
            if "custom" in panel["fieldConfig"]["defaults"]:
                custom = panel["fieldConfig"]["defaults"]["custom"]
                found += against(panel["type"], "FieldConfig", custom)
            for target in panel["targets"]:
                found += against("prometheus", "Dataquery", target)
        return found

    return check


def test_the_files_are_what_the_script_draws():
    drawn = runpy.run_path(GRAFANA / "draw.py")["files"]()
    assert {name: json.loads(text) for name, text in drawn.items()} == BOARDS
    assert sorted(BOARDS) == ["auctions.json", "cluster.json", "stock-option.json"]


@pytest.mark.parametrize("name", sorted(BOARDS))
def test_the_schemas_pass_each_dashboard(faults, name):
    assert faults(BOARDS[name]) == []


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ('"graphTooltip": 1', '"graphTooltip": 7'),
        ('"graphMode": "none"', '"graphMode": "pie"'),
        ('"drawStyle"', '"drawstyle"'),
        ('"expr"', '"query"'),
    ],
)
def test_the_schemas_catch_a_slip_at_each_level(faults, right, wrong):
    assert faults(json.loads(json.dumps(BOARDS["auctions.json"]).replace(right, wrong, 1)))


@pytest.mark.parametrize("name", sorted(BOARDS))
def test_a_dashboard_works_with_any_data_source_and_filters(name):
    variables = BOARDS[name]["templating"]["list"]
    assert [variable["name"] for variable in variables] == ["datasource", "shard", "class"]
    for part in BOARDS[name]["panels"] + variables[1:]:
        assert part["datasource"] == {"type": "prometheus", "uid": "${datasource}"}


def test_compose_and_provisioning_agree_and_stay_on_loopback():
    def read(path):
        return yaml.safe_load(path.read_text())

    prometheus, grafana = read(GRAFANA.parent / "compose.yml")["services"].values()
    mounts = {mount.split(":")[1]: mount.split(":")[0] for mount in grafana["volumes"]}
    provisioning = GRAFANA.parent / mounts["/etc/grafana/provisioning"]
    (source,) = read(provisioning / "datasources/prometheus.yml")["datasources"]
    (provider,) = read(provisioning / "dashboards/lasalle.yml")["providers"]
    assert source["url"] == "http://127.0.0.1:9090"
    assert "--web.listen-address=127.0.0.1:9090" in prometheus["command"]
    assert grafana["environment"]["GF_SERVER_HTTP_ADDR"] == "127.0.0.1"
    assert GRAFANA.parent / mounts[provider["options"]["path"]] == GRAFANA / "dashboards"
    home = grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert home.removeprefix(provider["options"]["path"] + "/") in BOARDS
