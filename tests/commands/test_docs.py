"""The manual's commands, configurations, code and links are those of the product."""

import re
import shlex
import tomllib

import pandas as pd
import pytest
import typer

import tickwise
from support.programs import ROOT
from support.series import predictable
from tickwise.cli import app
from tickwise.core.config import load_config

PAGES = [
    page for glob in ("*.md", "docs/*.md", "examples/**/*.md") for page in sorted(ROOT.glob(glob))
]


def blocks(language):
    return [
        pytest.param(text, id=page.name)
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


@pytest.mark.parametrize("script", [b for b in blocks("sh") if "tickwise " in b.values[0]])
def test_commands_take_the_flags_shown(script):
    for line in re.findall(r"^tickwise ([^>#&|\n]*)", script.replace("\\\n", ""), re.MULTILINE):
        command, words = typer.main.get_command(app), shlex.split(line)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        assert command.make_context("tickwise", words).args == []


@pytest.mark.parametrize("text", [*blocks("toml"), (ROOT / "examples" / "brazil.toml").read_text()])
def test_configurations_load(tmp_path, text):
    (tmp_path / "c.toml").write_text(text)
    assert (
        load_config(tmp_path / "c.toml").streams.keys()
        == tomllib.loads(text).get("streams", {}).keys()
    )


@pytest.mark.parametrize("code", [b for b in blocks("python") if b.id != "bots.md"])
def test_python_runs(tmp_path, monkeypatch, service, code):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2020-01-01", periods=300, name="Date")
    pd.Series(predictable(300), days, name="Close").to_csv("ibov.csv")
    exec(code.replace("http://127.0.0.1:8000", service.url), {})


@pytest.mark.parametrize("page", [*PAGES, ROOT / "client/README.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
        slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
        assert not anchor or anchor in slugs, anchor


def test_everything_that_names_the_version_names_the_changelogs_latest():
    latest = re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1]
    paths = [
        *ROOT.glob("deploy/kubernetes/*.yaml"),
        ROOT / "pyproject.toml",
        ROOT / "client/pyproject.toml",
    ]
    text = "".join(path.read_text() for path in paths)
    assert set(re.findall(r'(?m)(?:^version = "|tickwise:|newTag: )(\d[\d.]+)', text)) == {latest}


def test_the_public_names_are_few_and_real():
    names = ["Backtest", "Client", "ConfigError", "FileError", "ServiceError", "TickwiseError"]
    assert [getattr(tickwise, name).__name__ for name in tickwise.__all__] == [
        *names,
        "backtest",
        "read",
    ]
