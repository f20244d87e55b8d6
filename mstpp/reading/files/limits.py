"""Limits on input, far above real use, past which a file is refused before it can exhaust the machine."""

from mstpp.errors import InputError

UNPACKED_BYTES = 20_000_000_000
# Workbooks, GeoJSON and pipes cannot be read a piece at a time.
IN_MEMORY_BYTES = 2_000_000_000
# Real tables shrink 3 to 30 times when packed. Small files may shrink by any factor.
PACKING_RATIO = 100
ANY_RATIO_BYTES = 50_000_000
LINE_CHARACTERS = 1_000_000
COLUMNS = 20_000
ROWS = 500_000_000
SHEET_ROWS, SHEET_CELLS = 1_048_576, 100_000_000
NODES = 1_000_000


def check_unpacked(name: str, unpacked: int, packed: int, most: int | None = None) -> None:
    """Refuse data that is too large, or that grows too much from `packed` bytes to be a real table."""
    most = most or UNPACKED_BYTES
    if unpacked > most:
        raise InputError(
            f"{name} holds more than the limit of {most / 1e9:g} GB for a file of its kind. "
            "Save the rows and columns that you need as CSV."
        )
    if unpacked > max(ANY_RATIO_BYTES, PACKING_RATIO * packed):
        raise InputError(
            f"{name} unpacks to more than the limit of {PACKING_RATIO} times its size, which real tables do not. "
            "If you trust it, unpack it yourself and give the plain file."
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows or columns."""
    for count, most, what in ((rows, ROWS, "rows"), (columns, COLUMNS, "columns")):
        if count > most:
            raise InputError(
                f"{name} has more than the limit of {most:,} {what}. It should have one event in each row."
            )


def check_nodes(count: int) -> None:
    """Refuse too many distinct labels."""
    if count > NODES:
        raise InputError(
            f"The node column has more than the limit of {NODES:,} distinct labels. "
            "It may identify events and not nodes: name another with --node."
        )
