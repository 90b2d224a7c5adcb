"""One aggregator as a Gymnasium environment. Only this package needs the extra `gym`."""

from mosaik_nctc._errors import InputError

try:
    import gymnasium  # noqa: F401
except ModuleNotFoundError:

    class MissingExtraError(InputError, ModuleNotFoundError):
        """Caught as a user's mistake, and by code that tries an import."""

    raise MissingExtraError(
        'mosaik_nctc.gym needs Gymnasium. Install it with: pip install "mosaik-nctc[gym]"'
    ) from None

from mosaik_nctc.gym.env import AggregatorEnv

__all__ = ["AggregatorEnv"]
