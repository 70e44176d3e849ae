"""The second stage: from a table to a schema. Each decision has evidence, or is asked about."""
