"""A column's numbers as a problem takes them: with their unit, and never rounded in silence."""

from cbopt.io.formats.table import Table
from cbopt.io.units import Amounts


def amounts_of(
    table: Table, at: int, *, in_full: bool = False, is_main: bool = False, is_named: bool = True
) -> Amounts:
    """The numbers in the rows that count.

    Args:
        in_full: Whether the caller hands on whole numbers that floats do not stand for.
        is_main: Whether these are the costs, lengths or coordinates, which a bare --unit is for.
        is_named: Whether the column's name may state a unit. That of a site does not.
    """
    amounts, kept, flagged = table.amounts(at), table.kept, table.flagged_units
    is_passed_on = in_full and amounts.in_full is not None
    if not is_passed_on and (row := table.lost_digits(at)) is not None:
        table.source.warn(
            f"{table.place(row, at)} has {table[at].text[row]}, which is rounded to the 16 digits "
            "of a float."
        )
    unit = amounts.unit or flagged.get(at) or flagged.get(None, "") * is_main
    return Amounts(
        amounts.values if kept.all() else amounts.values[kept],
        unit or table.stated_unit(at) * is_named,
        amounts.origin,
        amounts.in_full[kept] if is_passed_on else None,
        table.source.flag("unit"),
    )
