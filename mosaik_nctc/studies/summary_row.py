"""A run's summary as one row of a study's table."""

from mosaik_nctc._wire import Json

NO_FIGURES = ("format", "finished_days", "earlier_version_steps")


def summary_row(summary: Json) -> Json:
    """Its numbers, their currency, and the limits that most often broke and bound."""
    row: Json = {
        key: value
        for key, value in summary.items()
        if isinstance(value, int | float) and key not in NO_FIGURES
    }
    row["currency"] = summary["currency"]
    for key in ("violated", "binding"):
        row[key] = next((f"{one['limit']} {one['element']}" for one in summary[key]), "")
    return row
