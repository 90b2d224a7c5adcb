"""`mosaik_nctc.Rule`. Its hooks, and the views that they get, keep working in later releases."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mosaik_nctc._arrays import Matrix
    from mosaik_nctc.mechanisms.own.views import Day, Step


class Rule:
    """The base class of your own tariff, envelopes, caps or negotiation. It runs at the DSO.

    Write the hooks that you need: docs/own-rules.md lists what `day` and `step` hold. Power is in
    kW, and positive where devices draw. Prices are per kWh. A single number stands for all slots
    and connections, and None for nothing.

    ```
    class EveningLevy(Rule):
        def announce(self, day):
            return {"import_price": 0.2 * day.times.hour.isin([17, 18, 19])}

    compare("danish-lv", [EveningLevy(), "time_of_use"])
    ```
    """

    __module__ = "mosaik_nctc"  # a stored object finds its base class by this name

    def announce(self, day: "Day") -> "Mapping[str, ArrayLike] | ArrayLike | None":
        """Before a day is planned: any of `price`, `import_price`, `import_kw` and `export_kw`,
        per slot or as connections by slots. The prices are charged, and the limits are kept.

        An array alone is the `price`. A kWh that is fed in earns that, but no `import_price`.
        """
        return None

    def announce_peaks(self, day: "Day") -> "Mapping[str, ArrayLike] | ArrayLike | None":
        """Before a day is planned: per household, the `price_per_kw` that today's highest whole
        draw costs above `free_kw`. Devices plan against it, and `charges` must bill it."""
        return None

    def negotiate(
        self, day: "Day", offered_kw: "Matrix"
    ) -> "Mapping[str, ArrayLike] | ArrayLike | None":
        """In each round: the next `price`, or None to accept `offered_kw` at `day.network_price`.

        Both are connections by slots, and an array alone is the price. With a `stiffness`, a
        device's marginal price rises by that much as it moves its whole rating from its last plan.
        """
        return None

    def curtail(self, step: "Step") -> "Mapping[str, ArrayLike] | ArrayLike | None":
        """Once in each step in which devices ask for power: `import_kw`, `export_kw` or both, per
        connection. An array alone is `import_kw`."""
        return None

    def charges(self, step: "Step") -> "Mapping[str, ArrayLike] | None":
        """After each step: by item of the ledger, what each connection's devices pay the DSO.

        A Series by household is paid by each household's devices.
        """
        return None

    def assumptions(self) -> list[str]:
        """Sentences for the run's summary."""
        return []

    def save(self) -> Any:
        """At each day's end: what the next day needs of this one, as JSON values."""

    def restore(self, saved: Any) -> None:
        """As a run resumes: take back what `save` gave."""
