"""The largest files that are read. Anything larger is refused before it fills the memory."""

from pathlib import Path

from mosaik_nctc._errors import InputError

MAX_FILE_BYTES = 256_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 25_000_000
MAX_COLUMNS = 20_000
MAX_NAME_LENGTH = 500
HEADER_SEARCH_ROWS = 100


def check_bytes(path: Path, size: int, *, unpacked: bool = False) -> None:
    """Refuse a file that is too large, on disk or once unpacked."""
    limit = MAX_UNPACKED_BYTES if unpacked else MAX_FILE_BYTES
    if size > limit:
        raise InputError(
            f"{path}: {'unpacks to' if unpacked else 'has'} {size / 1e6:,.0f} MB, and the limit is "
            f"{limit / 1e6:,.0f} MB. Cut it to the dates and columns that the study needs."
        )


def check_shape(path: Path, rows: int, columns: int) -> None:
    """Refuse a table with too many columns or cells."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        limit = f"{MAX_COLUMNS:,} columns" if columns > MAX_COLUMNS else f"{MAX_CELLS:,} cells"
        raise InputError(
            f"{path}: has more than {limit}, which is the limit. "
            "Cut it to the dates and columns that the study needs."
        )
