"""Coordinator: moves prices until both sides agree, and passes on the DSO's word."""

from collections.abc import Callable
from contextvars import ContextVar

from mosaik_api_v3.types import CreateResultChild

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.mechanisms.dayahead.protocol import Breach, Proposal, Quote, Reply, Round
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings
from mosaik_nctc.mechanisms.registry import negotiation
from mosaik_nctc.parties.messages import Answer, Offer, Signal
from mosaik_nctc.simulators.adapter import Inbox, Party, Setup

MAX_CAP_ROUNDS = 20
BREACHES = {
    "under_voltage": "is under the voltage floor at {} by {:.2g} pu",
    "over_voltage": "is over the voltage ceiling at {} by {:.2g} pu",
    "loading": "overloads {} by {:.2g} points",
    "flexible_cap": "passes grid.flexible_cap_kw for {} by {:.2g} kW",
    "power_flow": "is more than {} can carry at any voltage",
}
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
        settings = self.setup.day_ahead
        falls_back = settings.on_no_agreement == "fall_back"
        self._rounds += 1
        try:
            verdict = self._auctioneer.judge(proposals, reply)
        except ConvergenceError:
            if not falls_back:
                raise
            self._record_round(reply, None, fell_back=True)
            return self._commit(step, proposals, None)
        failed = not verdict.agreed and self._rounds >= settings.max_rounds
        self._record_round(reply, verdict, fell_back=failed and falls_back)
        if listener := LISTENER.get():
            listener(proposals, reply, verdict)
        if failed and not falls_back:
            raise ConvergenceError(self._no_agreement(step, verdict, reply.breach))
        if verdict.agreed or failed:
            return self._commit(step, proposals, None if failed else verdict.operator_quote)
        self.send("signal", Signal(step=step, phase="round", quote=verdict.operator_quote))
        return {n: Signal(step=step, phase="round", quote=q) for n, q in verdict.quotes.items()}

    def _commit(
        self, step: int, proposals: dict[str, Proposal], agreed: Quote | None
    ) -> dict[str, Signal]:
        """Without an agreed price, the DSO falls back."""
        self.send("signal", Signal(step=step, phase="commit", quote=agreed))
        return dict.fromkeys(proposals, Signal(step=step, phase="commit"))

    def _record_round(self, reply: Reply, verdict: Round | None, fell_back: bool) -> None:
        miss, gap = reply.miss, verdict and verdict.gap_share
        row = {
            "round": self._rounds,
            "mismatch_kw": verdict and verdict.mismatch_kw,
            "price_change": verdict and verdict.price_change,
            "ac_ok": reply.ac_ok,
            "miss_pu": miss and miss.voltage_pu,
            "miss_pct": miss and miss.loading_pct,
            "miss_kw": miss and miss.cap_kw,
            "gap_pct": gap and 100 * gap,
            "fell_back": fell_back,
        }
        self.record({"rounds": {column: [value] for column, value in row.items()}})

    def _no_agreement(self, step: int, last: Round, breach: Breach | None) -> str:
        cause = f"the sides still differ by up to {last.mismatch_kw:.3g} kW"
        if last.gap_share is not None:
            cause += f", which is worth {100 * last.gap_share:.2g}% of the plan"
        remedy = self._remedy
        if breach is None:
            cause += ", though the plan holds in AC"
            remedy += ", or day_ahead.tolerance" * (last.gap_share is not None)
        else:
            when = self.axis.label(self.axis.time_s(step + breach.slot))
            what = BREACHES[breach.limit].format(breach.element, breach.excess)
            cause += f". In AC, the plan for {when} {what}"
        return (
            f"the negotiation found no agreement in {self._rounds} rounds: {cause}. {remedy}. "
            'With day_ahead.on_no_agreement = "fall_back", the run goes on with a plan that holds'
        )

    def _count_cap_round(self, step: int) -> None:
        self._caps = (step, 1 + (self._caps[1] if self._caps[0] == step else 0))
        if self._caps[1] > MAX_CAP_ROUNDS:
            raise ConvergenceError(
                f"the aggregators still break a limit after {MAX_CAP_ROUNDS} rounds of caps"
            )
