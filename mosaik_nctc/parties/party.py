"""What every party is told before the run."""

from mosaik_nctc._wire import Json, Wire
from mosaik_nctc.inputs.timeaxis import TimeSettings


class Setup(Wire):
    """What a party knows before the run."""

    time: TimeSettings
    first_step: int = 0
    """The step at the world's time 0. After a saved day, the first step of the next."""
    state: Json | None = None
    """What the party saved at the end of that day."""
