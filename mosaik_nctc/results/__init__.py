"""The results folder: its tables and summary, how they are written and read, and the verdict."""
