"""Names what a sweep set or varied in vain, since a flat table reads as a finding."""

from mosaik_nctc._wire import Json
from mosaik_nctc.studies.summary_row import summary_row

IDLE = "Set, but "


def without_effect(done: list[tuple[dict[str, str], Json]]) -> list[str]:
    """`done` has each finished case's labels by key, and its summary."""
    if not done:
        return []
    notes = [f"Varying {key} changed no figure." for key in done[0][0] if _is_flat(key, done)]
    said = [[own for own in summary["assumptions"] if own.startswith(IDLE)] for _, summary in done]
    return notes + [line for line in said[0] if all(line in lines for lines in said)]


def _is_flat(key: str, done: list[tuple[dict[str, str], Json]]) -> bool:
    """Whether some cases differ in this key alone, and all such have the same figures."""
    alike: dict[tuple[str, ...], list[Json]] = {}
    for labels, summary in done:
        others = tuple(label for own, label in labels.items() if own != key)
        alike.setdefault(others, []).append(summary_row(summary))
    pairs = [(rows[0], row) for rows in alike.values() for row in rows[1:]]
    return bool(pairs) and all(first == row for first, row in pairs)
