"""The alert rules, evaluated by promtool on the series that a real service exposes."""

import re
import shutil
import subprocess

import pytest
import yaml

from requited.snapshot import publish
from tests.support.environment import ROOT, missing
from tests.support.in_process import serving_in_process
from tests.support.worlds import World

ALERTS = ROOT / "monitoring" / "alerts.yml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}
LIST = 'route="/recommend/{user_id}",status'
HEALTHY = {
    "up{}": "1x400",
    "requited_snapshot_age_seconds{}": "0+60x400",
    "requited_refused_snapshots_total{}": "0x400",
    "requited_events_total{}": "0+10x400",
    'requited_recommendations_total{policy="tu",source="shortlist"}': "0+100x400",
    'requited_impressions_total{fate="dropped"}': "0x400",
    f'requited_request_seconds_count{{{LIST}="200"}}': "0+100x400",
    f'requited_request_seconds_count{{{LIST}="503"}}': "0+1x400",
    **{
        f'requited_request_seconds_bucket{{{LIST}="200",le="{le}"}}': "0+100x400"
        for le in (0.25, 0.5, "+Inf")
    },
}
FAULTS = {
    "RequitedDown": ("up", "0x400"),
    "RequitedFailingRequests": ('"503"', "0+10x400"),
    "RequitedNoModel": ("age_seconds", "_x400"),
    "RequitedStaleModel": ("age_seconds", "100000+60x400"),
    "RequitedRefusedSnapshot": ("refused", "0+1x400"),
    "RequitedSlowLists": ('le="0.25"', "0+90x400"),
    "RequitedDroppedImpressions": ("dropped", "0+1x400"),
    "RequitedNoFeedback": ("events", "0x400"),
}


@pytest.mark.slow
def test_each_fault_fires_its_alert_alone(tmp_path):
    def case(alert, part="no series", values=""):
        series = [
            {
                "series": name.replace("{", '{job="requited",instance="one",', 1),
                "values": values if part in name else usual,
            }
            for name, usual in HEALTHY.items()
        ]
        firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
        query = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "390m"}
        return {
            "interval": "1m",
            "input_series": series,
            "promql_expr_test": [query | {"exp_samples": firing}],
        }

    assert FAULTS.keys() == RULES.keys()
    cases = [case(None), *(case(alert, *fault) for alert, fault in FAULTS.items())]
    (tmp_path / "cases.yml").write_text(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": cases}))
    promtool = shutil.which("promtool") or missing("promtool")
    shutil.copytree(ALERTS.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "read.key").write_text("key")
    for command in (
        ["check", "config", tmp_path / "prometheus.yml"],
        ["test", "rules", tmp_path / "cases.yml"],
    ):
        done = subprocess.run([promtool, *command], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_service_exposes_every_series_that_they_read(tmp_path):
    publish(tmp_path, World.random(sizes=(3, 4), events=0).model())
    with serving_in_process(tmp_path) as http:
        http.get("/recommend/a0")
        exposed = http.get("/metrics").text
    names = set(re.findall(r"requited_\w+", " ".join(rule["expr"] for rule in RULES.values())))
    assert names <= set(re.findall(r"(?m)^requited_\w+", exposed))
    assert f'requited_request_seconds_count{{{LIST}="200"}}' in exposed
