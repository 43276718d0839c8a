"""The deployment files, as far as they can be checked without a container engine."""

import json

import typer
import yaml

from support.programs import ROOT, output_of
from tickwise.cli import app
from tickwise.core.config import load_config
from tickwise.core.environment import Environment

KUBERNETES = ROOT / "deploy" / "kubernetes"


def test_the_dockerfile_passes_hadolint():
    assert output_of("hadolint", "Dockerfile") == ""


def test_compose_is_valid_pinned_and_published_only_on_loopback():
    services = json.loads(output_of("docker-compose", "config", "--format", "json"))["services"]
    for name, service in services.items():
        assert {port["host_ip"] for port in service.get("ports", [])} <= {"127.0.0.1"}
        assert "build" in service or service["image"].rpartition(":")[2].count(".") == 2
        assert "healthcheck" in service or name == "feeder"
        for mount in service.get("volumes", []):
            assert mount["type"] == "volume" or (ROOT / mount["source"]).exists()


def test_the_manifests_fit_the_schema_and_name_real_flags_and_settings():
    kustomization = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())
    paths = [KUBERNETES / name for name in kustomization["resources"]]
    assert output_of("kubernetes-validate", "--strict", *paths).count("passed") == 5

    commands = typer.main.get_command(app).commands
    for path in paths:
        pod = next(yaml.safe_load_all(path.read_text()))["spec"]["template"]["spec"]
        name, *flags = pod["containers"][0]["args"]
        assert commands[name].make_context(name, flags).params["port"] == 8000
        assert pod["securityContext"]["runAsNonRoot"]
    lines = (KUBERNETES / "secrets.env.example").read_text().splitlines()
    lines += kustomization["configMapGenerator"][0]["literals"]
    names = {line.partition("=")[0] for line in lines if not line.startswith("#")}
    assert names <= {f"TICKWISE_{name.upper()}" for name in Environment.model_fields}
    assert load_config(KUBERNETES / "tickwise.toml").defaults.models


def test_each_alert_fires_when_it_should_and_only_then():
    assert "SUCCESS" in output_of("promtool", "check", "config", "deploy/prometheus/prometheus.yml")
    assert "SUCCESS" in output_of("promtool", "test", "rules", "tests/deploy/alerts_test.yml")


def test_each_alert_links_to_lines_of_its_own():
    (group,) = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"]
    for rule in group["rules"]:
        page, _, anchor = rule["annotations"]["runbook_url"].partition("#")
        assert anchor == rule["alert"].lower()
        assert f"\n### {rule['alert']}\n" in (ROOT / page).read_text()
