"""Scenarios: short stories of trading that state their outcome. See docs/scenarios.md."""
