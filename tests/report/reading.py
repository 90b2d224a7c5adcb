"""Reads an open report as a person would."""

import re
from collections import defaultdict

import pandas as pd

ROWS = "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
_read = defaultdict(set)


def table(page, heading):
    """The table under this heading, as text, by each row's first cell."""
    head, *rows = page.locator(f"section:has(h2:text-is('{heading}')) table").evaluate(ROWS)
    return pd.DataFrame(rows, columns=head).set_index(head[0])


def numbers(cells):
    return pd.to_numeric(cells.str.replace(",", "").str.partition(" ±")[0], errors="coerce")


def verdict(page):
    return " ".join(page.inner_text("#verdict").split())


def said(page, sentence):
    """The numbers that the verdict has where this sentence has #."""
    pattern = re.escape(sentence).replace(r"\#", r"(-?\d[\d,]*(?:\.\d+)?)")
    found = re.search(pattern, verdict(page))
    assert found, verdict(page)
    _read[page].update(range(*found.span()))
    return [float(number.replace(",", "")) for number in found.groups()]


def unread(page):
    """The verdict's numbers, each with the words after it, that no call of `said` has covered."""
    text = verdict(page)
    starts = (found.start() for found in re.finditer(r"(?<![\w.,:=-])\d", text))
    return [text[start : start + 40] for start in starts if start not in _read[page]]


def key_figures(page):
    return {
        tile.split("\n")[0]: tile.split("\n")[1]
        for tile in page.locator("#key div").all_inner_texts()
    }


def figure(page, heading):
    return page.locator(f"section:has(h2:text-is('{heading}')) .figure")
