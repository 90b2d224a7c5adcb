"""Coordinator: moves prices until both sides agree, and passes on the DSO's word."""

from collections.abc import Callable
from contextvars import ContextVar

from mosaik_api_v3.types import CreateResultChild

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.dayahead.methods import negotiation
from mosaik_nctc.dayahead.protocol import Proposal, Reply, Round
from mosaik_nctc.dayahead.settings import DayAheadSettings
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.simulators.messages import Answer, Offer, Signal
from mosaik_nctc.simulators.party import Inbox, Party, Setup

MAX_CAP_ROUNDS = 20
# Hears every round of a coordinator in this process. The results keep only each round's extremes.
LISTENER: ContextVar[Callable[[dict[str, Proposal], Reply, Round], None] | None] = ContextVar(
    "listener", default=None
)


class CoordinatorSetup(Setup):
    aggregators: list[str]
    day_ahead: DayAheadSettings
    price_level: float


def desk(aggregator: str) -> str:
    return f"desk-{aggregator}"


class Coordinator(Party[CoordinatorSetup]):
    """Each aggregator has its own `Desk`, so that none hears what a rival is told."""

    SETUP = CoordinatorSetup
    INPUTS = ("offer", "answer")
    OUTPUTS = ("signal",)

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"]["Desk"] = {
            "public": False,
            "params": [],
            "attrs": ["signal"],
            "non-persistent": ["signal"],
        }
        self._caps = (-1, 0)

    def children(self) -> list[CreateResultChild]:
        return [{"eid": desk(name), "type": "Desk"} for name in self.setup.aggregators]

    def begin_day(self, day: PlanningDay) -> None:
        setup, self._rounds = self.setup, 0
        if method := negotiation(setup.day_ahead):
            self._remedy = method.remedy
            self._auctioneer = method.auctioneer(setup.day_ahead, setup.price_level, day.slots)

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        answer = inbox.one("answer", Answer)
        if answer is None:
            return
        names = self.setup.aggregators
        if answer.reply is not None:
            offers = inbox.all("offer", Offer)
            signals = self._judge(
                step, {o.aggregator: o.proposal for o in offers if o.proposal}, answer.reply
            )
        elif answer.phase == "plan":
            signals = dict.fromkeys(names, Signal(step=step, phase="commit"))
        elif answer.phase == "commit":
            grants = answer.grants or {}
            signals = {n: Signal(step=step, phase="agreed", grant=grants.get(n)) for n in names}
        elif answer.caps_kw is not None:
            self._count_cap_round(step)
            signals = {n: Signal(step=step, phase="cap", cap_kw=answer.caps_kw[n]) for n in names}
        else:
            signals = dict.fromkeys(names, Signal(step=step, phase="go"))
        for name, signal in signals.items():
            self.send("signal", signal, desk(name))

    def _judge(self, step: int, proposals: dict[str, Proposal], reply: Reply) -> dict[str, Signal]:
        verdict = self._auctioneer.judge(proposals, reply)
        self._rounds += 1
        row = (self._rounds, verdict.mismatch_kw, verdict.price_change, reply.ac_ok)
        miss = reply.miss
        missed = (miss.voltage_pu, miss.loading_pct, miss.cap_kw) if miss else (None,) * 3
        columns = "round mismatch_kw price_change ac_ok miss_pu miss_pct miss_kw"
        self.record_rows("rounds", columns, [(*row, *missed)])
        if listener := LISTENER.get():
            listener(proposals, reply, verdict)
        if verdict.agreed:
            self.send("signal", Signal(step=step, phase="commit", quote=verdict.operator_quote))
            return dict.fromkeys(proposals, Signal(step=step, phase="commit"))
        if self._rounds >= self.setup.day_ahead.max_rounds:
            raise ConvergenceError(
                f"the negotiation found no agreement in {self._rounds} rounds: the sides still "
                f"differ by up to {verdict.mismatch_kw:.3g} kW. {self._remedy}"
            )
        self.send("signal", Signal(step=step, phase="round", quote=verdict.operator_quote))
        return {n: Signal(step=step, phase="round", quote=q) for n, q in verdict.quotes.items()}

    def _count_cap_round(self, step: int) -> None:
        self._caps = (step, 1 + (self._caps[1] if self._caps[0] == step else 0))
        if self._caps[1] > MAX_CAP_ROUNDS:
            raise ConvergenceError(
                f"the aggregators still break a limit after {MAX_CAP_ROUNDS} rounds of caps"
            )
