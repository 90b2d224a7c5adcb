"""Figures and `report.html`. Figures are plain dicts: plotly's classes are slow to load."""
