import pytest

from mosaik_nctc.inputs.readers.listings import LISTINGS


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Writes lines, or bytes, to a scratch file and gives its path."""
    folder = tmp_path_factory.mktemp("readers")

    def write(*lines, name="table.csv", encoding="utf-8"):
        raw = lines and isinstance(lines[0], bytes)
        path = folder / name
        path.write_bytes(lines[0] if raw else "".join(f"{x}\n" for x in lines).encode(encoding))
        return path

    return write


@pytest.fixture(scope="session")
def understood():
    """What `read` prints for a file, as a text per row, and its notes."""

    def understood(kind, path, **settings):
        layout, listing_of = LISTINGS[kind]
        choices = {k: settings.pop(k) for k in ("area", "currency", "market") if k in settings}
        listing = listing_of(path, layout(**settings), **choices)
        rows = [" ".join(row).replace(":00+00:00", "") for row in listing.rows]
        return rows, " ".join(listing.notes)

    return understood
