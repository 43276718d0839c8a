"""Generated requests get no server error, and answers that match the OpenAPI schema."""

import json
import re
import subprocess
import sys

from support.series import as_ticks, predictable
from support.service import serve

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
)


def test_generated_requests(tmp_path):
    # Left alone, it would only ever ask for unknown symbols, and check little but the 404s.
    (tmp_path / "schemathesis.toml").write_text(
        '[dictionaries.learned]\nvalues = ["A"]\n'
        '[parameters]\n"path.symbol" = { dictionary = "learned", probability = 0.5 }\n'
    )
    with serve(tmp_path) as service:
        service.learn(as_ticks("A", predictable(1500)))
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"]
        command += ["--checks", ",".join(CHECKS), "--exclude-path", "/v1/live"]
        command += ["--phases", "examples,fuzzing", "--max-examples", "20", "--seed", "1"]
        command += ["--generation-database", "none"]
        # DELETE comes last, since it resets the stream that the other routes read.
        for only in (
            "--exclude-method=DELETE --report-har-path=requests.har",
            "--include-method=DELETE",
        ):
            result = subprocess.run(
                command + only.split(), cwd=tmp_path, capture_output=True, text=True
            )
            assert result.returncode == 0, result.stdout + result.stderr
        assert "Traceback" not in service.output()

    entries = json.loads((tmp_path / "requests.har").read_text())["log"]["entries"]
    answered = " ".join(e["request"]["url"] for e in entries if e["response"]["status"] == 200)
    routes = {"forecasts", "explanations", "rules", "scores", "events", "history", "streams"}
    assert set(re.findall(r"/v1/(\w+)/A\b", answered)) >= routes
