"""Random streams, one per purpose and day, so that no draw depends on another."""

from hashlib import sha256

import numpy as np

from mosaik_nctc._arrays import Matrix


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    digest = sha256("\0".join(map(str, (seed, *purpose))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16]))


def factors(rng: np.random.Generator, spread: Matrix) -> Matrix:
    """Positive (log-normal) factors with mean one and these standard deviations."""
    variance = np.log1p(spread**2)
    return np.asarray(np.exp(np.sqrt(variance) * rng.standard_normal(spread.shape) - variance / 2))
