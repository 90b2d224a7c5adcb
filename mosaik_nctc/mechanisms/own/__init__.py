"""A user's own rule: the public class, what it is shown, and what drives it."""
