"""What every Matplotlib picture is drawn on."""

import io
from typing import Any

from matplotlib.figure import Figure

_NAME_LETTERS = 30


class Canvas(Figure):
    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), dpi=110, layout="constrained")

    def _repr_png_(self) -> bytes:
        """Lets a notebook show it without pyplot."""
        self.savefig(image := io.BytesIO(), format="png", dpi=80)
        return image.getvalue()


def inert(text: Any) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return "".join(filter(str.isprintable, str(text))).replace("$", r"\$")


def group_name(name: str) -> str:
    return inert(name if len(name) <= _NAME_LETTERS else name[: _NAME_LETTERS - 1] + "\u2026")
