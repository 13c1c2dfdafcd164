"""Reads the dashboards as Grafana would."""

import json

from tests.manual import ROOT

GRAFANA = ROOT / "monitoring" / "grafana"
BOARDS = {path.name: json.loads(path.read_text()) for path in GRAFANA.glob("dashboards/*.json")}


def queries(shard=".*", name=".*"):
    """Each panel's title and query, with the variables filled in."""
    variables = {"$shard": shard, "$class": name, "$__rate_interval": "1m", "$__range": "15m"}
    for board in BOARDS.values():
        for panel in board["panels"]:
            for target in panel["targets"]:
                expr = target["expr"]
                for variable, value in variables.items():
                    expr = expr.replace(variable, value)
                yield f"{board['title']}: {panel['title']}", expr
