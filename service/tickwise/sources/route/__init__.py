"""Copies users' own Kafka topics into the log: source, then mapping, then merge."""
