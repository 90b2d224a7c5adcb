import pytest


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
