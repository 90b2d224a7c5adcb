"""How far what the parties expect is from what happens."""

from mosaik_nctc._settings import Flag, NonNegative, Positive, Settings


class ForecastSettings(Settings):
    perfect: Flag = False
    """Plans see the real trips, base load and regulating prices. What happens stays the same."""
    ev_time_error_minutes: NonNegative = 45.0
    """Standard deviation of a synthetic EV's arrival and departure around its owner's habit."""
    ev_energy_error_pct: NonNegative = 25.0
    """Standard deviation of a synthetic EV's daily energy around its owner's habit."""
    base_load_error_pct: NonNegative = 20.0
    """Standard deviation, per load and hour, of the DSO's forecast of the feeder's own shapes."""
    regulating_half_life_hours: Positive = 1.0
    """Aggregators expect today's gap between regulating and day-ahead price to halve this fast."""
