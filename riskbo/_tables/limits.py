"""How large a table may be."""

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 250_000_000
MAX_ROWS = 200_000
MAX_CELLS = 20_000_000
MAX_CELL_CHARACTERS = 32_767  # Excel's own limit


def check_bytes(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(
            f"{what} is {size / 1e6:,.1f} MB, over the limit of {limit / 1e6:,.0f} MB; "
            "save only the rows and columns that you need."
        )


def check_extent(origin: str, rows: int, cells: int) -> None:
    """Called as a table is read, so that a huge one is refused before it fills the memory."""
    for count, limit, unit in (rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells"):
        if count > limit:
            raise ValueError(
                f"There are more than {limit:,} {unit} in {origin}, which is the limit; "
                "keep only the rows and columns that you need."
            )
