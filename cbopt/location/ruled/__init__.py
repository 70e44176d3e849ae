"""Chosen sites under capacities."""
