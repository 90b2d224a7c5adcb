"""A DSO that is unsure: its meters, its own wrong model, and how it copes. See docs/dso.md."""
