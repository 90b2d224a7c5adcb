"""A second opinion on a results folder, from the manual's definitions and bare OpenDSS.

Nothing here imports the product: a mistake would have to be made twice to go unseen.
"""

from tests.replay import energy, money, power_flow, social
from tests.replay.folder import Folder


def faults(path, limits=False, served=False):
    """One line for each thing that is wrong, starting with its subject and a colon.

    By default the folder only has to be true. With `limits` the devices must also break no limit,
    and with `served` each car must leave with all that its charger could give it.
    """
    folder = Folder(path)
    if not folder.summary["complete"]:
        return ["complete: the run did not reach its end"]
    if not folder.scenario["output"]["detailed"]:
        return ["detailed: without output.detailed, no device's power is stored"]
    if folder.table("feeder").time.tolist() != folder.times.tolist():
        return [f"steps: the table `feeder` does not hold the scenario's {len(folder.times)} steps"]
    return [
        *power_flow.faults(folder, limits),
        *energy.faults(folder, served),
        *money.faults(folder),
        *social.faults(folder),
    ]
