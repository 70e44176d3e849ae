"""Measures the targets beside their peers, and rewrites the tables in docs/benchmarks.md."""
