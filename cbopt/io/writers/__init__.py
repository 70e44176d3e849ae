"""Tables and maps out. They are written whole or not at all, and keep text as text."""
