"""What a user may say about a file. Each field is the command-line flag of the same name."""

from dataclasses import asdict, dataclass, make_dataclass
from typing import TYPE_CHECKING, Any

# A result without one is from before units were converted and ids were joined. Before version 3,
# costs were always a matrix.
READER_VERSION = 3
LAYOUTS = ("points", "matrix", "long")
PAIR_ORDERS = ("lat,lon", "lon,lat", "x,y")
FILE_FLAGS = ("network", "nodes", "neighbours")

_OF_FILE = (
    *("encoding", "delimiter", "decimal", "header", "skip_rows", "sheet", "layer"),
    "drop_missing",
)
_OF_PLACES = (*_OF_FILE, "crs", "unit", "columns", "lat", "lon", "id", "pair", "northing")
FURTHER_TABLES = {
    "second": _OF_PLACES,  # of --sites or --centers
    "nodes": _OF_PLACES,
    "network": (*_OF_FILE, "crs", "unit"),
    "neighbours": _OF_FILE,
}
"""The flags that each further table has under its own prefix, such as `network_layer`."""

# These hold for every table of a command that does not have its own.
_SHARED = (
    *("encoding", "decimal", "pair", "drop_missing", "as_written", "as_released", "explain"),
    *("ends", "length", "reverse_length", "one_way", "absent", "unreachable", "crossings"),
)


@dataclass(frozen=True)
class _TableOptions:
    """The flags of one table."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    sheet: str | None = None
    layer: str | None = None
    drop_missing: bool = False
    columns: str | None = None
    lat: str | None = None
    lon: str | None = None
    id: str | None = None
    pair: str | None = None
    crs: str | None = None
    northing: str | None = None
    unit: tuple[str, ...] = ()


if TYPE_CHECKING:
    _EveryTable = _TableOptions
else:
    _EveryTable = make_dataclass(
        "_EveryTable",
        [
            (f"{table}_{name}", Any, getattr(_TableOptions, name))
            for table, names in FURTHER_TABLES.items()
            for name in names
        ],
        bases=(_TableOptions,),
        frozen=True,
    )


@dataclass(frozen=True)
class ReadOptions(_EveryTable):
    # All tables
    as_written: bool = False
    explain: bool = False
    as_released: bool = False  # no flag: `verify` sets it for a result of an earlier reader
    # Points
    weight: str | None = None
    metric: str | None = None
    # Costs
    layout: str | None = None
    client: str | None = None
    site: str | None = None
    cost: str | None = None
    absent: str | None = None
    unreachable: float | None = None
    # Roads
    network: str | None = None
    ends: str | None = None
    length: str | None = None
    reverse_length: str | None = None
    one_way: str | None = None
    crossings: str | None = None
    node: str | None = None
    nodes: str | None = None
    # Rules
    at_most: tuple[str, ...] = ()
    at_least: tuple[str, ...] = ()
    within: tuple[str, ...] = ()
    reach: float | str | None = None  # as text, where it has a unit
    pin: str | None = None
    service: str | None = None
    connected: bool = False
    neighbours: str | None = None
    tolerance: float | str | None = None
    together: str | None = None
    apart: str | None = None
    current: str | None = None
    max_moves: int | None = None
    # What is made least
    then: str | None = None
    slack: float | str | None = None
    max_load: float | str | None = None
    shares: str | None = None

    @classmethod
    def restored(cls, stored: Any) -> "ReadOptions | None":
        """The inverse of `given`, or None if `stored` is no such thing."""
        kinds: dict[str, Any] = {
            name: list
            if default == ()
            else str
            if default is None and not name.endswith("header")
            else int
            for name, default in asdict(cls()).items()
        }
        kinds |= dict.fromkeys(("reach", "tolerance", "slack", "max_load"), int | float | str)
        kinds |= {"unreachable": int | float, "max_moves": int}
        if not isinstance(stored, dict) or not all(
            isinstance(value, kinds.get(name, ())) for name, value in stored.items()
        ):
            return None
        lists: Any = {
            name: tuple(map(str, it)) for name, it in stored.items() if isinstance(it, list)
        }
        return cls(**stored | lists)

    @property
    def files(self) -> list[str]:
        """The further inputs that flags name, which no output may replace."""
        return [path for name in FILE_FLAGS if (path := getattr(self, name))]

    def given(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        return {
            name: value
            for name, value in asdict(self).items()
            if value != getattr(ReadOptions, name)
        }

    def given_for(self, table: str) -> dict[str, Any]:
        """The flags with the prefix of one of `FURTHER_TABLES`, without that prefix."""
        return {
            name.removeprefix(f"{table}_"): value
            for name, value in self.given().items()
            if name.startswith(f"{table}_")
        }

    def of(self, table: str) -> "ReadOptions":
        """The options of one of `FURTHER_TABLES`, as if it were the first."""
        return ReadOptions(**{it: getattr(self, it) for it in _SHARED} | self.given_for(table))
