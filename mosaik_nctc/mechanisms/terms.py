"""What the network announces before a day is planned, and how several rules' terms combine."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, ratio, sum_by
from mosaik_nctc._wire import Wire, WireMatrix, WireVector
from mosaik_nctc.mechanisms.customers import Customers, shares


class PeakTerms(Wire):
    """A price on each household's highest draw, its own load included."""

    free_kw: WireVector
    """Per household: the draw that adds nothing to its bill."""
    price_per_kw: WireVector
    """Per household: this day's part of what each kW above that costs."""
    own_kw: WireMatrix
    """Households by slots: the own load that is expected."""
    interval_hours: float
    """A peak is the mean over this long."""
    share: WireVector | None = None
    """Per household: the receiver's part of it, by the devices' ratings. `free_kw` and `own_kw`
    are that part already."""


class NetworkTerms(Wire):
    """Matrices are connections by slots. What is absent does not apply."""

    price: WireMatrix | None = None
    """Per kWh, on top of all other prices. A kWh that is fed in earns it."""
    import_price: WireMatrix | None = None
    """The same, but a kWh that is fed in earns nothing."""
    import_kw: WireMatrix | None = None
    """The most that the devices may draw together."""
    export_kw: WireMatrix | None = None
    """The most that they may feed in together, as a positive number."""
    peaks: PeakTerms | None = None
    assured_kw: WireVector | None = None
    """Per device: what it can draw even when the DSO cuts."""

    def drawing_price(self, connections: int, slots: int) -> Matrix:
        """Both prices together."""
        given = (own for own in (self.price, self.import_price) if own is not None)
        return sum(given, np.zeros((connections, slots)))


PER_CONNECTION = ("price", "import_price", "import_kw", "export_kw")
COMBINED: dict[str, Any] = {
    "price": np.add,
    "import_price": np.add,
    "import_kw": np.minimum,
    "export_kw": np.minimum,
    "assured_kw": np.minimum,
    "peaks": lambda first, second: second,  # the registry allows only one
}


def combined(every: Iterable[NetworkTerms]) -> NetworkTerms:
    """Prices add up, and the lowest limit holds."""
    total: dict[str, Any] = {}
    for terms in every:
        for key, value in terms:
            if value is not None:
                total[key] = COMBINED[key](total[key], value) if key in total else value
    return NetworkTerms(**total)


def part_of(terms: NetworkTerms, customers: Customers, devices: slice) -> NetworkTerms:
    """The terms of one aggregator, on its own connections and households.

    Aggregators that meet on a connection or in a household split it by their devices' ratings.
    """
    rows, place = np.unique(customers.connection[devices], return_inverse=True)
    if not len(rows):
        return NetworkTerms()

    def limit(limit_kw: Matrix | None, rating_kw: Vector) -> Matrix | None:
        own_kw = sum_by(place, rating_kw[devices], len(rows))
        share = ratio(own_kw, customers.per_connection(rating_kw)[rows])
        return None if limit_kw is None else share[:, None] * limit_kw[rows]

    return NetworkTerms(
        price=None if terms.price is None else terms.price[rows],
        import_price=None if terms.import_price is None else terms.import_price[rows],
        import_kw=limit(terms.import_kw, customers.draw_kw),
        export_kw=limit(terms.export_kw, customers.feed_kw),
        peaks=terms.peaks and _peaks_of(terms.peaks, customers, devices),
        assured_kw=None if terms.assured_kw is None else terms.assured_kw[devices],
    )


def _peaks_of(peaks: PeakTerms, customers: Customers, devices: slice) -> PeakTerms:
    own, place = np.unique(customers.household[devices], return_inverse=True)
    share = sum_by(place, shares(customers.household, customers.draw_kw)[devices], len(own))
    return PeakTerms(
        free_kw=share * peaks.free_kw[own],
        price_per_kw=peaks.price_per_kw[own],
        own_kw=share[:, None] * peaks.own_kw[own],
        interval_hours=peaks.interval_hours,
        share=share,
    )
