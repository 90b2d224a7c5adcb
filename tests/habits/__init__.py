"""Fits `typical` owners to the first half of the Trondheim log, and scores them on either half.

`python -m tests.habits fit` prints the parameters, and `python -m tests.habits score` the table.
"""
