"""What the user should know about how their script was read."""

_EXAMPLES = 6


class Notes:
    """One sentence for each kind of event, however often it happened."""

    def __init__(self) -> None:
        self._cases: dict[str, dict[str, None]] = {}

    def add(self, statement: str, case: str = "") -> None:
        """Record a statement, without its full stop, and a case that it applies to."""
        cases = self._cases.setdefault(statement, {})
        if case:
            cases[case] = None

    def sentences(self) -> tuple[str, ...]:
        """Each statement with its first few cases."""
        return tuple(_sentence(statement, list(cases)) for statement, cases in self._cases.items())


def _sentence(statement: str, cases: list[str]) -> str:
    if not cases:
        return f"{statement}."
    rest = f" and {len(cases) - _EXAMPLES} more" if len(cases) > _EXAMPLES else ""
    return f"{statement}: {', '.join(cases[:_EXAMPLES])}{rest}."
