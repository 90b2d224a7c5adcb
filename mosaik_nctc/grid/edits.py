"""`[[grid.edit]]`: a change to the feeder, and the cables that one may name."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mosaik_nctc._settings import Positive, Settings

EDITS = "edits.dss"
LINE_CODE = "linecode."
CABLE_X_OHM_PER_KM = 0.08
# Four-core aluminium cables in the ground: the rating in A, and a core's Ω/km at 20 °C.
CABLES = {
    "NAYY 4x50": (144.0, 0.642),
    "NAYY 4x95": (215.0, 0.320),
    "NAYY 4x120": (245.0, 0.253),
    "NAYY 4x150": (275.0, 0.206),
    "NAYY 4x185": (313.0, 0.164),
    "NAYY 4x240": (364.0, 0.125),
    "NAYY 4x300": (419.0, 0.100),
}
CHANGES = {
    "transformer": ("kva", "tap", "load_loss_kw", "impedance_pct"),
    "line": ("cable", "parallel", "impedance_scale", "rating_a", "r_ohm_per_km", "x_ohm_per_km"),
    "load": ("phase",),
}


class Edit(Settings):
    transformer: str | None = None
    """The transformer to change. Each edit names one transformer, line or load."""
    kva: Positive | None = None
    """Its new size. Its rating, impedance and losses keep their per cent of the nameplate."""
    tap: Positive | None = None
    """The tap of its low-voltage side, in pu: 1.025 raises the voltage by 2.5%."""
    load_loss_kw: Positive | None = None
    """Its copper losses at the nameplate's current."""
    impedance_pct: Positive | None = None
    """Its short-circuit voltage."""
    line: str | None = None
    """The line to change."""
    cable: str | None = None
    """The cable that replaces it: one of [ours](feeders.md#edits) such as "NAYY 4x240", a line
    code of the feeder, or any name with `r_ohm_per_km` and `rating_a`."""
    r_ohm_per_km: Positive | None = None
    """The resistance of one core of your own cable."""
    x_ohm_per_km: Positive | None = None
    """Its positive-sequence reactance. Absent: 0.08."""
    rating_a: Positive | None = None
    """The normal rating of one cable."""
    parallel: Annotated[int, Field(strict=True, ge=1, le=20)] | None = None
    """How many such cables lie side by side. They count as one element."""
    impedance_scale: Positive | None = None
    """Multiplies its series impedance."""
    load: str | None = None
    """The single-phase customer to move."""
    phase: Literal[1, 2, 3] | None = None
    """Their new phase. Their devices and their single-phase service line move with them."""

    @property
    def kind(self) -> str:
        return next(kind for kind in CHANGES if getattr(self, kind) is not None)

    @property
    def element(self) -> str:
        """As the results name it, such as `line.l1`."""
        return f"{self.kind}." + str(getattr(self, self.kind)).lower().removeprefix(f"{self.kind}.")

    @property
    def sets_rating(self) -> bool:
        return bool(self.kva or self.cable or self.parallel or self.rating_a)

    @model_validator(mode="after")
    def _changes_one_element(self) -> Self:
        given = {key for key, value in self if value is not None}
        if len(given & set(CHANGES)) != 1:
            raise ValueError("name one `transformer`, `line` or `load` in each edit")
        own = CHANGES[self.kind]
        if foreign := sorted(given - {self.kind, *own}):
            raise ValueError(f"a {self.kind} has no `{foreign[0]}`. It takes {', '.join(own)}")
        if len(given) == 1:
            raise ValueError(f"say what changes, with one of {', '.join(own)}")
        if given & {"r_ohm_per_km", "x_ohm_per_km"} and not (
            self.cable and self.r_ohm_per_km and self.rating_a
        ):
            raise ValueError(
                "a cable of your own needs `cable` as its name, `r_ohm_per_km` and `rating_a`"
            )
        return self
