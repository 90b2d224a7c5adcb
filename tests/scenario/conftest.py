import tomllib

import pandas as pd
import pytest
import tomli_w

from mosaik_nctc.results.tables import TABLES


@pytest.fixture
def document(street):
    """Six hours of the street as a dict, with no method chosen."""
    tables = tomllib.loads(street.read_text())
    tables["grid"]["feeder"] = str(street.parent / tables["grid"]["feeder"])
    tables["time"] = {
        "start": "2024-10-15T16:00:00",
        "zone": "Europe/Copenhagen",
        "hours": 6,
        "step_minutes": 60,
    }
    return {key: table for key, table in tables.items() if key not in ("day_ahead", "real_time")}


@pytest.fixture
def written(tmp_path):
    def write(tables, name="study.toml"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(tomli_w.dumps(tables))
        return tmp_path / name

    return write


@pytest.fixture
def assert_same_tables():
    def compare(one, other):
        assert len(one.dispatch)
        for name in TABLES:
            pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), obj=name)

    return compare
