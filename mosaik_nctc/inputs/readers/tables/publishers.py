"""What a publisher's files leave unsaid. The names in a file show whose it is."""

import re
from typing import Literal, NamedTuple

from mosaik_nctc.inputs.readers.tables.cells import key
from mosaik_nctc.inputs.readers.tables.dates import split_range
from mosaik_nctc.inputs.readers.tables.table import Table


class Publisher(NamedTuple):
    """Conventions, which the file's own statements and the settings outrank."""

    name: str = ""
    signs: str = ""
    """Patterns, each of which matches the key of a column, a fact or the title."""
    zone: str | None = None
    date_order: str = ""
    """"d" or "m" for what comes first, then the marks with which it writes such dates."""
    stamp: Literal["end"] | None = None
    unit: str = ""
    """Of prices or irradiances whose heading has none."""


ENERGINET_PRICE = (
    "(?:spot|dayahead|imbalance|balancingpower|mfrrmarginal)price(?:up|down)?(?:dkk|eur)"
)
_PUBLISHERS = (
    Publisher("Energinet", f"(?:hour|time)(?:utc|dk) {ENERGINET_PRICE}"),
    Publisher(
        "SMARD",
        ".*(?:(?:deutschlandluxemburg|germanyluxembourg)mwh.*|mwh.*(?:auflösungen|resolutions))",
        "Europe/Berlin",
        "d.",
    ),
    # A spreadsheet rewrites a lone date in its own order, but leaves a range as it was.
    Publisher(
        "ENTSO-E", "(?:mtu|isp|imbalancesettlementperiod|balancingtimeunit).* _range", None, "d./"
    ),
    Publisher("Nord Pool", "multiareaentries deliverystart", unit="per MWh"),
    Publisher("Nord Pool", "elspotprices.* hours", "Europe/Oslo", "d-"),
    Publisher("OMIE", "omiemercado.*", "Europe/Madrid", "d/"),
    Publisher("AEMO", "settlementdate rrp", "Etc/GMT-10", "d/", "end", "AUD/MWh"),
    Publisher("PJM", "datetimebeginningutc totallmp.*", None, "m/", unit="USD/MWh"),
    Publisher("Trondheim", "startplugin garageid", "Europe/Oslo", "d."),
    Publisher("E-REDES", "data hora consumo(?:registado|medido).*", "Europe/Lisbon", stamp="end"),
    Publisher("Moj elektro", "časovnaznačka.* energijaa.*", "Europe/Ljubljana", "d.", "end"),
    Publisher("Enedis", "identifiantprm typededonnees horodate", "Europe/Paris", stamp="end"),
    Publisher("MeteoSwiss", "stationabbr referencetimestamp", "UTC", "d.", "end"),
    Publisher("Campbell Scientific", "toa5.* timestamp.*", stamp="end"),
    Publisher("ERA5", "validtime ssrd", "UTC", stamp="end", unit="J/m2"),
    Publisher("PVGIS", "gi|gbi|gh|epwfile t2m|irradiancetimeoffset"),
    Publisher("Open-Meteo", "(?:shortwaveradiation|globaltiltedirradiance)(?:wm.*)?", stamp="end"),
    Publisher("Bright Sky", "timestamp solar source(?:s|id)", stamp="end", unit="kWh/m2"),
    Publisher("TMY3", "datemmddyyyy timehhmm drybulbc", stamp="end"),
)


def publisher_of(table: Table) -> Publisher:
    """The first publisher whose signs the table bears, or one without conventions."""
    keys = {*map(key, table.names), *table.facts, key(table.title[:200])}
    keys |= {"_range" for cell in table.cells[:1].ravel() if split_range(cell)[1]}
    for publisher in _PUBLISHERS:
        signs = map(re.compile, publisher.signs.split())
        if all(any(map(sign.fullmatch, keys)) for sign in signs):
            return publisher
    return Publisher()
