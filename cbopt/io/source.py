"""A file of a command: its flags, and what is said to the user about it."""

from dataclasses import dataclass, field
from pathlib import Path

from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions


@dataclass(eq=False)
class Source:
    path: PathLike
    options: ReadOptions
    named_by: str = ""  # the flag that gave a further table, such as "sites" or "network"
    notes: list[str] = field(default_factory=list)  # one list for all the files of a command

    def __str__(self) -> str:
        return "standard input" if self.path == "-" else Path(self.path).name or str(self.path)

    def further(self, path: PathLike, flag: str) -> "Source":
        """Another table of the same command, which `flag` names."""
        table = "second" if flag in ("sites", "centers") else flag
        return Source(path, self.options.of(table), flag, self.notes)

    def flag(self, name: str) -> str:
        """A table's flag as this table has it: `layer` is --layer, or --network-layer."""
        return f"--{self.named_by}-{name}" if self.named_by else f"--{name}"

    def note(self, text: str) -> None:
        """Say what was decided on the user's behalf, once."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        self.note(f"Warning: {text}")

    def ask(self, question: str) -> None:
        """Stop at what is probably not meant, unless --as-written says that it is."""
        if not self.options.as_written:
            raise InputError(f"{question}. If it is meant as it stands, pass --as-written.")
