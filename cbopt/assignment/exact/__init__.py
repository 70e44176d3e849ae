"""Complete searches, which end in a proof."""
