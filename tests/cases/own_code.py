"""A rule and a policy that both remember, for the random studies."""

from mosaik_nctc import Rule


class Tightening(Rule):
    share = 1.0

    def announce(self, day):
        self.share *= 0.9
        return {"import_kw": self.share * day.draw_kw[:, None]}

    def curtail(self, step):
        return None if step.network.check(step.power_kw).holds else 0.7 * step.power_kw.clip(0)

    def save(self):
        return self.share

    def restore(self, saved):
        self.share = saved


class Hesitant:
    """In every third step, it charges cars at half the power."""

    calls = 0

    def dispatch(self, view):
        self.calls += 1
        halved = [kind == "ev" and not self.calls % 3 for kind in view.kinds]
        return view.default_kw * [0.5 if half else 1.0 for half in halved]

    def save(self):
        return self.calls

    def restore(self, saved):
        self.calls = saved
