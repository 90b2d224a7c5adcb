"""The mosaik adapter of the Coordinator."""

from mosaik_api_v3.types import CreateResultChild

from mosaik_nctc.parties import coordinator
from mosaik_nctc.parties.messages import Answer, Offer
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox


def desk(aggregator: str) -> str:
    return f"desk-{aggregator}"


class Coordinator(Adapter[coordinator.Coordinator]):
    """Each aggregator has its own `Desk`, so that none hears what a rival is told."""

    SETUP, PARTY = coordinator.CoordinatorSetup, coordinator.Coordinator
    INPUTS = ("offer", "answer")
    OUTPUTS = ("signal",)

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"]["Desk"] = {
            "public": False,
            "params": [],
            "attrs": ["signal", "announcement"],
            "non-persistent": ["signal", "announcement"],
        }

    def children(self) -> list[CreateResultChild]:
        return [{"eid": desk(name), "type": "Desk"} for name in self.party.setup.aggregators]

    def act(self, inbox: Inbox) -> None:
        answer = inbox.one("answer", Answer)
        if answer and answer.phase == "announce":
            for name, announcement in self.party.announce(answer).items():
                self.send("announcement", announcement, desk(name))
        elif answer:
            self.send_signals(inbox.all("offer", Offer) if answer.reply else [], answer)

    def send_signals(self, offers: list[Offer], answer: Answer) -> None:
        signals = self.party.signals(offers, answer)
        if signals.dso:
            self.send("signal", signals.dso)
        for name, signal in signals.aggregators.items():
            self.send("signal", signal, desk(name))
