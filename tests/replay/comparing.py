"""How a stored figure is held against the replay's."""

import numpy as np


def differences(subject, stored, replayed, within=1e-6):
    """Yields one line, about the worst pair, if any is further apart. NaN equals nothing."""
    stored, replayed = np.broadcast_arrays(np.asarray(stored, float), np.asarray(replayed, float))
    gaps = np.nan_to_num(abs(stored - replayed) - 1e-9 * abs(replayed), nan=np.inf).ravel()
    if (gaps > within).any():
        worst = gaps.argmax()
        yield (
            f"{subject}: {stored.flat[worst]:.8g} is stored where the replay has "
            f"{replayed.flat[worst]:.8g} ({(gaps > within).sum()} of {gaps.size} differ)"
        )


def summary_differences(folder, within=1e-6, **replayed):
    for key, value in replayed.items():
        yield from differences(f"summary.{key}", folder.summary[key], value, within)
