"""Lower bounds for any k sites."""
