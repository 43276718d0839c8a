"""Each call of a scripted run fails in turn. With FAULTS set, all do; otherwise a sample."""

import json
import os
import re
import subprocess
import sys
from collections import Counter

import pytest

from support.processes import environment
from support.programs import ROOT
from support.releases import Release

IS_WHOLE = bool(os.environ.get("FAULTS"))
PHASES = re.findall(r'plan.phase = "(.*)"', (ROOT / "tests/support/sweep/run.py").read_text())


def sweep(*flags, env=None):
    command = [sys.executable, "-m", "support.sweep", *map(str, flags)]
    done = subprocess.run(
        command, cwd=ROOT / "tests", env=env or environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-4000:]
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(("log", "sample"), [("redis", 16), ("kafka", 8)])
def test_whichever_call_fails_the_end_is_an_undisturbed_engines(request, redis_server, log, sample):
    flags = ["--redis", redis_server.port, "--seed", os.environ.get("SEED", 0)]
    if log == "kafka":
        flags += ["--kafka", request.getfixturevalue("broker").port]
    # A process keeps what each run leaves, and after many its collector's pauses cause timeouts.
    parts = [["--only", f"^{phase}:"] for phase in PHASES] if IS_WHOLE else [["--sample", sample]]
    outcomes = [outcome for part in parts for outcome in sweep(*flags, *part)]
    assert [outcome for outcome in outcomes if "error" in outcome] == []
    fired = [outcome["how"] for outcome in outcomes if outcome["fired"]]
    assert len(fired) >= len(outcomes) / 2 > 0
    assert sum(outcome["unsaved"] for outcome in outcomes) < len(outcomes) / 2
    kinds = Counter(how if how in ("before", "after", "crash") else "halfway" for how in fired)
    print(f"\n{log}: {len(fired)} of {len(outcomes)} recorded faults came again: {dict(kinds)}")


LOSSES = {
    "a connection drops in a catch-up": "start: the worker's GET log-end number 2, before",
    "a write stops halfway": "live: the worker's .* push to each number 1, rpush",
}


def test_a_dropped_connection_and_a_write_that_stops_halfway_lose_nothing(redis_server):
    outcomes = sweep("--redis", redis_server.port, "--only", "|".join(LOSSES.values()))
    assert [(each.get("fired"), each.get("error")) for each in outcomes] == [(True, None)] * 2


@pytest.mark.skipif(not IS_WHOLE, reason="`make faults` runs this, with an earlier release")
@pytest.mark.parametrize("loss", LOSSES)
def test_the_sweep_catches_them_in_a_release_that_had_them(redis_server, loss):
    env = environment() | {"PYTHONPATH": Release("7c0c9fa").path}
    (outcome,) = sweep("--redis", redis_server.port, "--only", LOSSES[loss], env=env)
    assert outcome["error"] in ("TimeoutError()", "AssertionError('checkpoint 0 differs')")
