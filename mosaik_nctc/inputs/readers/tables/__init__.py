"""Any file as a table of cells, numbers and times, whatever its subject."""
