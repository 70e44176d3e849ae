"""Lower bounds for any k centres."""
