"""Coordinator: it moves prices until both sides agree, and passes on the DSO's word."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.mechanisms.dayahead.protocol import Breach, Proposal, Quote, Reply, Round
from mosaik_nctc.mechanisms.registry import Rules
from mosaik_nctc.mechanisms.rule import Mechanism
from mosaik_nctc.parties.messages import Announcement, Answer, Delivery, Offer, Signal
from mosaik_nctc.parties.party import Party, Setup

MAX_CAP_ROUNDS = 20
GO_ON = 'With day_ahead.on_no_agreement = "fall_back", the run goes on with a plan that holds'
BREACHES = {
    "under_voltage": "is under the voltage floor at {} by {:.2g} pu",
    "over_voltage": "is over the voltage ceiling at {} by {:.2g} pu",
    "loading": "overloads {} by {:.2g} points",
    "flexible_cap": "passes grid.flexible_cap_kw for {} by {:.2g} kW",
    "power_flow": "is more than {} can carry at any voltage",
}


class CoordinatorSetup(Setup):
    aggregators: list[str]
    mechanism: Mechanism
    price_level: float


@dataclass(frozen=True)
class Signals:
    aggregators: dict[str, Signal]
    dso: Signal | None = None


class Coordinator(Party[CoordinatorSetup]):
    on_round: Callable[[dict[str, Proposal], Reply, Round], None] | None = None
    """Hears every round whole. The results keep only each round's extremes."""

    def __init__(self, setup: CoordinatorSetup) -> None:
        super().__init__(setup)
        self._negotiation = Rules(setup.mechanism).negotiation

    def begin_step(self, step: int) -> None:
        super().begin_step(step)
        self._rounds = self._waited_rounds = self._cap_rounds = 0
        self._anyone_unheard = False

    def begin_day(self) -> None:
        if self._negotiation:
            self._remedy = self._negotiation.remedy
            self._auctioneer = self._negotiation.auctioneer(self.setup.price_level, self.day.slots)

    def announce(self, answer: Answer) -> dict[str, Announcement]:
        terms = (answer.terms or {}).items()
        return {name: Announcement(step=self.step, terms=own) for name, own in terms}

    def signals(self, offers: list[Offer], answer: Answer) -> Signals:
        """What follows from these offers and the DSO's answer to them."""
        step, names = self.step, self.setup.aggregators
        if answer.reply is not None:
            return self._judge(sorted(offers, key=lambda offer: offer.aggregator), answer.reply)
        if answer.phase == "plan":
            return self._commit(None)
        if answer.phase == "commit":
            grants = answer.grants or {}
            return Signals(
                {n: Signal(step=step, phase="agreed", grant=grants.get(n)) for n in names}
            )
        if (caps_kw := answer.caps_kw) is None:
            return Signals(dict.fromkeys(names, Signal(step=step, phase="go")))
        self._cap_rounds += 1
        if self._cap_rounds > MAX_CAP_ROUNDS:
            raise ConvergenceError(
                f"the aggregators still break a limit after {MAX_CAP_ROUNDS} rounds of caps"
            )
        kept = (answer.kept_kw or {}).get
        return Signals(
            {n: Signal(step=step, phase="cap", cap_kw=caps_kw[n], kept_kw=kept(n)) for n in names}
        )

    def _judge(self, offers: list[Offer], reply: Reply) -> Signals:
        settings, step = self.setup.mechanism.day_ahead, self.step
        proposals = {offer.aggregator: offer.proposal for offer in offers if offer.proposal}
        all_heard = self._count_round([offer.delivery for offer in offers if offer.delivery])
        falls_back = settings.on_no_agreement == "fall_back" or self._anyone_unheard
        try:
            if self._rounds > settings.max_rounds:
                self._rounds = settings.max_rounds
                raise ConvergenceError(self._out_of_time())
            result = self._auctioneer.judge(proposals, reply)
        except ConvergenceError:
            if not falls_back:
                raise
            self._record_round(reply, None, fell_back=True)
            return self._commit(None)
        if not all_heard:  # an old offer that happens to fit is nobody's consent to these prices
            result = replace(result, agreed=False)
        failed = not result.agreed and self._rounds >= settings.max_rounds
        self._record_round(reply, result, fell_back=failed and falls_back)
        if self.on_round:
            self.on_round(proposals, reply, result)
        if failed and not falls_back:
            if self._waited_rounds:
                raise ConvergenceError(self._out_of_time())
            raise ConvergenceError(self._no_agreement(result, reply.breach))
        if result.agreed or failed:
            return self._commit(None if failed else result.operator_quote)
        return Signals(
            {name: Signal(step=step, phase="round", quote=q) for name, q in result.quotes.items()},
            Signal(step=step, phase="round", quote=result.operator_quote),
        )

    def _count_round(self, deliveries: list[Delivery]) -> bool:
        """It waits for the slowest aggregator. Gives whether all of them answered."""
        waited = max((delivery.waited_rounds for delivery in deliveries), default=0)
        self._rounds, self._waited_rounds = self._rounds + 1 + waited, self._waited_rounds + waited
        all_heard = all(delivery.heard for delivery in deliveries)
        self._anyone_unheard |= not all_heard
        return all_heard

    def _commit(self, agreed: Quote | None) -> Signals:
        """A DSO that has negotiated, and gets no agreed price, falls back."""
        commit = Signal(step=self.step, phase="commit")
        to_dso = Signal(step=self.step, phase="commit", quote=agreed) if agreed else None
        return Signals(dict.fromkeys(self.setup.aggregators, commit), to_dso)

    def _record_round(self, reply: Reply, result: Round | None, fell_back: bool) -> None:
        miss, gap = reply.miss, result and result.gap_share
        self.records.add_row(
            "rounds",
            round=self._rounds,
            mismatch_kw=result and result.mismatch_kw,
            price_change=result and result.price_change,
            ac_ok=reply.ac_ok,
            miss_pu=miss and miss.voltage_pu,
            miss_pct=miss and miss.loading_pct,
            miss_kw=miss and miss.cap_kw,
            gap_pct=gap and 100 * gap,
            fell_back=fell_back,
        )

    def _out_of_time(self) -> str:
        return (
            f"the negotiation found no agreement in {self._rounds} rounds, which include the "
            f"waiting for late and lost messages under [links]. {self._remedy}. {GO_ON}"
        )

    def _no_agreement(self, last: Round, breach: Breach | None) -> str:
        cause = "the rule has not accepted the plan"
        if last.mismatch_kw is not None:
            cause = f"the sides still differ by up to {last.mismatch_kw:.3g} kW"
        if last.gap_share is not None:
            cause += f", which is worth {100 * last.gap_share:.2g}% of the plan"
        remedy = self._remedy
        if breach is None:
            cause += ", though the plan holds in AC"
            remedy += ", or day_ahead.tolerance" * (last.gap_share is not None)
        else:
            when = self.axis.label(self.axis.time_s(self.step + breach.slot))
            what = BREACHES[breach.limit].format(breach.element, breach.excess)
            cause += f". In AC, the plan for {when} {what}"
        return (
            f"the negotiation found no agreement in {self._rounds} rounds: {cause}. {remedy}. "
            f"{GO_ON}"
        )
