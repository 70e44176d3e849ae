"""Better schedules."""
