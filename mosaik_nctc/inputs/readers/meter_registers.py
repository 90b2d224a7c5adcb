"""A meter's registers: what it draws and what it feeds in, perhaps by tariff."""

import re
from collections.abc import Sequence

import numpy as np

from mosaik_nctc.inputs.readers.tables.cells import key, listed, words
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.units import split_unit

NAMELESS = "load"
"""The name of the one load in a file that gives it none."""

_DIRECTIONS = {
    -1: re.compile(
        r"\b(?:export\w*|inje[cç]\w*|(?:netz)?einspeis\w*|teruglever\w*|feed ?in|returned"
        r"|received|immess\w*|odda[nw]\w*|surplus(?: generation)?|2\.8\.\d)\b|\b[ap]-(?!\w)|^gg$"
    ),
    1: re.compile(
        r"\b(?:import\w*|consum(?!er)\w*|offtake|afname|(?:netz)?bezug|verbr[ua][iu]\w*|levering|delivered"
        r"|forbru[gk]|pob[oó]?r\w*|pr[eé]l[eè]v\w*|1\.8\.\d)\b|\b[ap]\+|^(?:gc|cl)$"
    ),
}
_TARIFF = re.compile(
    r"\b(?:day|night|dag|nacht|tag|jour|nuit|low|high|(?:off ?)?peak|dal|piek|normaa?l|ht|nt"
    r"|[teb]\d|(?:tariff?|tarief|rate|register|electricity) ?\d?|from|to)\b"
)
_REGISTER_KEYS = ("register", "registre", "direction", "flowdirection", "channel")
_REACTIVE = re.compile("rea[ck]t|capacit|induct|blind", re.IGNORECASE)
_NOTHING_USED = re.compile("geenverbruik|noconsumption|pasdeconsommation")


def split_direction(name: str) -> tuple[int, str]:
    """1 for what is drawn, -1 for what is fed in, or 0; and the name without that or a tariff."""
    text = _spaced(name)
    sign = next((sign for sign, form in _DIRECTIONS.items() if form.search(text)), 0)
    rest = _TARIFF.sub("", _DIRECTIONS[sign].sub("", text) if sign else text)
    return sign, "_".join(words(rest)) if "_" in name else " ".join(words(rest))


def _spaced(name: str) -> str:
    return split_unit(name)[0].lower().replace("_", " ")


def paired_columns(table: Table, columns: Sequence[int]) -> dict[int, tuple[int, str]]:
    """The sign and the load of each column that is a register, if both directions have any."""
    found = {column: split_direction(table.names[column]) for column in columns}
    # "Electricity 1" is what is drawn, if it stands beside "Electricity 1 Returned".
    unpaired = {
        load for sign, load in found.values() if sign < 0 and (1, load) not in found.values()
    }
    found = {c: (sign or 1, load) for c, (sign, load) in found.items() if sign or load in unpaired}
    if {sign for sign, _ in found.values()} != {1, -1}:
        return {}
    loads = {load for _, load in found.values()}
    if len(found) == len(loads) == 2 and not re.search(r"\d", "".join(loads)):
        return {column: (sign, NAMELESS) for column, (sign, _) in found.items()}
    # Registers add up only over tariffs: what is "consumed" may include what is "imported".
    kinds = {(own, *_TARIFF.findall(_spaced(table.names[c]))) for c, own in found.items()}
    kinds |= {(own, c) for c, own in found.items() if re.search(r"[12]\.8\.[1-9]", table.names[c])}
    lone = any((-sign, load) not in found.values() for sign, load in found.values())
    if lone or len(kinds) < len(found):
        raise table.fault(
            f"the columns {listed(table.names[column] for column in found)} do not pair off into "
            "what a meter draws and feeds in. Set value_column to the one, and export_column to "
            "the other."
        )
    return {column: (sign, load or NAMELESS) for column, (sign, load) in found.items()}


def register_rows(table: Table, load_column: str | None) -> tuple[Table, int | None]:
    """The rows of active registers and the column that names them, in a file that has one."""
    for column, name in enumerate(table.names):
        labelled = key(name) in _REGISTER_KEYS and key(name) != key(load_column or "")
        if not labelled and not split_direction(str(table.first(column)))[0]:
            continue
        active = [text for text in table.values(column) if not _REACTIVE.search(text)]
        found = {text: own for text in active if (own := split_direction(text))[0]}
        both = len({sign for sign, _ in found.values()}) == 2
        if found and (labelled or (both and len({rest for _, rest in found.values()}) == 1)):
            reactive = ~np.isin(table.texts(column), [*active, ""])
            table.refuse(
                ~reactive & ~np.isin(table.texts(column), list(found)),
                column,
                'is a register of unknown direction. Put "import" or "export" before its name, or '
                "remove its rows.",
            )
            table.note("Left out", reactive, "of registers that hold no active energy")
            return _with_stated_zeros(table.take(~reactive)), column
    return table, None


def _with_stated_zeros(table: Table) -> Table:
    """An empty reading is zero where its row says that nothing was used."""
    for status in (c for c, name in enumerate(table.names) if re.search("(?i)statu[st]", name)):
        texts = [text for text in table.values(status) if _NOTHING_USED.fullmatch(key(text))]
        for volume in table.called(["volume"]):
            rows = np.isin(table.texts(status), texts) & (table.cells[:, volume] == "")
            table.cells[rows, volume] = 0.0
            table.note("Changed", rows, "without a reading to 0, as their status says")
    return table
