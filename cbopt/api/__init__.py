"""The public calls. Each checks its arguments, builds a `Problem`, picks a method and concludes."""
