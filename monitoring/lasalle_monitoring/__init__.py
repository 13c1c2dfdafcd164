"""Metrics, the live page, and the files for Prometheus and Grafana."""
