"""The feeder's inverter controls, such as volt-var and volt-watt curves.

They respond to the voltage at once, so they act in every solve, even while the taps are held.
"""

from typing import Any

from mosaik_nctc.grid.opendss.script.syntax import quoted


def enabled_names(dss: Any, kind: str) -> list[str]:
    """The enabled elements of an OpenDSS class, as `class.name`."""
    dss.Circuit.SetActiveClass(kind)
    names = []
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(f"{kind}.{name}")
        if dss.CktElement.Enabled():
            names.append(f"{kind}.{name}".lower())
    return names


class Inverters:
    def __init__(self, dss: Any) -> None:
        self._dss = dss
        curves = enabled_names(dss, "invcontrol")
        self.names = curves + enabled_names(dss, "expcontrol")
        self._resets: list[str] = []
        self.kvar_set_by: dict[str, str] = {}
        """The control of each inverter whose kvar is not its own."""
        value = dss.Properties.Value
        # OpenDSS lists disabled inverters too, and crashes if it is given one back.
        running = {*enabled_names(dss, "pvsystem"), *enabled_names(dss, "storage")}
        for name in self.names:
            dss.Circuit.SetActiveElement(name)
            listed = [part.strip() for part in value("derlist").lower().strip("[]").split(",")]
            if name not in curves:  # without a list of its own, it has only `pvsystemlist`
                systems = value("pvsystemlist").lower().strip("[]").split(",")
                self.kvar_set_by |= {f"pvsystem.{system.strip()}": name for system in systems}
                continue
            inverters = [quoted(inverter) for inverter in listed if inverter in running]
            if value("mode").lower() != "voltwatt" or value("combimode"):
                self.kvar_set_by |= dict.fromkeys(listed, name)
                self._resets += [f"edit {inverter} kvar=0" for inverter in inverters]
            if inverters:  # naming them again empties the control's memory
                self._resets.append(f"edit {quoted(name)} derlist=[{' '.join(inverters)}]")

    def reset(self) -> None:
        """Clear the controls' state.

        A control stops within a tolerance of its curve, so where it starts matters.
        """
        for command in self._resets:
            self._dss(command)
