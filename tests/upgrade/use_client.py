"""Calls every method of the client, and prints the answers for the stream A as JSON."""

import json
import sys
from pathlib import Path

from tickwise import Client

if __name__ == "__main__":
    with Client(sys.argv[1]) as client:
        client.wait(client.send(json.loads(Path(sys.argv[2]).read_text())))
        answers = {
            "forecast": [client.forecast("A"), next(client.live(["A"]))],
            "forecasts": client.forecasts(["A", "BARS", "EPU", "IDLE"]),
            "explanation": [client.explanation("A")],
            "rules": client.rules("A"),
            "events": client.events("A"),
            "history": client.history("A"),
            "scores": [client.scores("A")],
            "streams": list(client.streams()),
            "problems": client.status().problems,
        }
    print(json.dumps({k: [each.model_dump(mode="json") for each in v] for k, v in answers.items()}))
