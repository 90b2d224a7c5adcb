"""The papers' tables and findings, from real runs. One module per paper."""
