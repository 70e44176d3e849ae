"""Better sets of sites."""
