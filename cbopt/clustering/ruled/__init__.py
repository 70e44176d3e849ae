"""Free centres under rules, or with service costs."""
