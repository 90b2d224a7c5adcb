"""The scenario: its schema, its formats, and how it is read and changed."""
