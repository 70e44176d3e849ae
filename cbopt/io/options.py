"""What a user may say about a file. Each field is the command-line flag of the same name."""

from dataclasses import asdict, dataclass
from typing import Any

LAYOUTS = ("points", "matrix", "long")
PAIR_ORDERS = ("lat,lon", "lon,lat", "x,y")
FILE_FLAGS = ("network", "nodes", "neighbours")


@dataclass(frozen=True)
class ReadOptions:
    # The file
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    sheet: str | None = None
    drop_missing: bool = False
    layer: str | None = None
    # Points
    columns: str | None = None
    weight: str | None = None
    lat: str | None = None
    lon: str | None = None
    id: str | None = None
    metric: str | None = None
    pair: str | None = None
    crs: str | None = None
    # Costs
    layout: str | None = None
    client: str | None = None
    site: str | None = None
    cost: str | None = None
    absent: str | None = None
    # The table of sites or centres, whose flags begin with --sites- or --centers-
    second_sheet: str | None = None
    second_columns: str | None = None
    second_lat: str | None = None
    second_lon: str | None = None
    second_id: str | None = None
    second_layer: str | None = None
    second_crs: str | None = None
    # Roads
    network: str | None = None
    ends: str | None = None
    length: str | None = None
    one_way: str | None = None
    node: str | None = None
    nodes: str | None = None
    nodes_columns: str | None = None
    # Rules
    at_most: tuple[str, ...] = ()
    at_least: tuple[str, ...] = ()
    within: tuple[str, ...] = ()
    reach: float | None = None
    pin: str | None = None
    service: str | None = None
    connected: bool = False
    neighbours: str | None = None
    # The plan to compare with
    current: str | None = None

    @classmethod
    def restored(cls, stored: Any) -> "ReadOptions | None":
        """The inverse of `given`, or None if `stored` is no such thing."""
        defaults = asdict(cls())
        kinds: dict[str, Any] = {
            name: list if default == () else str if default is None else int
            for name, default in defaults.items()
        }
        kinds |= {"header": int, "reach": int | float}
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
