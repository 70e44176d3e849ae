"""Files as people save them: one reader for every command, and writers that keep text as text."""
