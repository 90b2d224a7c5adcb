"""Draws small feeders over the properties of loads, shapes, generators, PV systems and storage."""

import random
from dataclasses import dataclass, field

NETWORK = """\
clear
set defaultbasefrequency=50
new circuit.c basekv=10 pu={pu} bus1=a mvasc3=200 mvasc1=200
new transformer.t buses=[a b] conns=[delta wye] kvs=[10 0.4] kvas=[630 630] xhl=4
new line.l bus1=b bus2=c r1=0.1 x1=0.08 r0=0.3 x0=0.2 c1=0 c0=0 length=0.05 units=km
new line.m bus1=c bus2=d r1=0.2 x1=0.08 r0=0.6 x0=0.3 c1=0 c0=0 length=0.05 units=km
new xycurve.efficiency npts=4 xarray=[0.1047 0.2047 0.4047 1.0047] yarray=[0.86 0.9 0.93 0.97]
new xycurve.derating npts=4 xarray=[0 25 75 100] yarray=[1.2 1 0.8 0.6]
new growthshape.slow npts=3 year=[1 3 6] mult=[1.05 1.02 1.01]
new growthshape.late npts=2 year=[4 8] mult=[1.1 0.97]"""
BASES = "set voltagebases=[10 0.4]\ncalcvoltagebases"
HOLDING, KVAR_RANGE = "bus1=d kv=0.4 kw=9 model=3 vpu=1.01", "maxkvar=9 minkvar=-9"
MULTIPLIERS, ACTUALS = ("m0", "m1", "m2"), ("a0", "a1")


@dataclass(frozen=True)
class Departure:
    """Lines that bring in what a run treats otherwise, and the words of the note that says so."""

    lines: str
    words: tuple[str, ...]


@dataclass
class Feeder:
    lines: list[str]
    departures: list[Departure] = field(default_factory=list)

    def script(self, with_departures=True):
        more = [departure.lines for departure in self.departures] if with_departures else []
        return "\n".join([*self.lines, *more, ""])


class Draw(random.Random):
    def number(self, low, high):
        return round(self.uniform(low, high), 3)

    def chance(self, share):
        return self.random() < share

    def array(self, count, low, high, zeros=0.1):
        values = (0 if self.chance(zeros) else self.number(low, high) for _ in range(count))
        return f"[{' '.join(map(str, values))}]"

    def some(self, *options):
        """Of pairs of a chance and a property, those that come up, in any order."""
        words = [word for share, word in options if self.chance(share)]
        self.shuffle(words)
        return words

    def power_factor(self):
        return self.choice([1, self.number(0.8, 0.99), -self.number(0.8, 0.99)])

    def shape_name(self, actual=0.3):
        return self.choice(ACTUALS if self.chance(actual) else MULTIPLIERS)

    def place(self):
        bus, phase = self.choice("cd"), self.randint(1, 3)
        return self.choice(
            [
                f"bus1={bus} kv=0.4",
                f"bus1={bus} kv=0.4",
                f"bus1={bus} conn=delta kv=0.4",
                f"phases=1 bus1={bus}.{phase} kv=0.23",
                f"phases=1 bus1={bus}.{phase}.{phase % 3 + 1} conn=delta kv=0.4",
                f"phases=2 bus1={bus}.1.3 kv=0.4",
            ]
        )

    def shape(self, name, low, high, actual=False):
        count = self.choice([24, 24, 24, 48, 12, 7, 1])
        interval = self.choice(["", "interval=1", "minterval=60", "sinterval=3600"])
        words = [
            f"{self.choice(['mult', 'pmult'])}={self.array(count, low, high, 0.1 * (count > 1))}"
        ]
        if self.chance(0.35):
            words.append(f"qmult={self.array(count, -high / 3, high / 2, 0.2)}")
        words += ["useactual=yes"] if actual else self.some((0.15, "action=normalize"))
        words += self.some((0.15, "interpolation=edge"), (0.1, "mean=0.5"))
        return f"new loadshape.{name} npts={count} {interval} {' '.join(words)}"

    def load(self):
        zipv = "zipv=[0.2 0.3 0.5 0.4 0.1 0.5 0.4]"
        return self.some(
            (0.8, f"kw={self.number(1, 20)}"),
            (0.5, f"pf={self.power_factor()}"),
            (0.35, f"kvar={self.number(-4, 9)}"),
            (0.1, f"kva={self.number(2, 20)}"),
            (0.07, f"xfkva={self.number(10, 30)}"),
            (0.07, f"allocationfactor={self.number(0.2, 0.9)}"),
            (0.07, f"kwh={self.number(500, 3000)}"),
            (0.05, f"cfactor={self.number(2, 5)}"),
            (0.05, f"kwhdays={self.randint(25, 35)}"),
            (0.75, f"daily={self.shape_name()}"),
            (0.5, f"model={self.randint(1, 8)} {zipv}"),
            (0.2, f"cvrwatts={self.number(0.4, 1.2)} cvrvars={self.number(1, 3)}"),
            (0.3, f"status={self.choice(['fixed', 'exempt', 'variable'])}"),
            (0.25, f"growth={self.choice(['slow', 'late'])}"),
            (0.3, f"vminpu={self.choice([0.7, 0.85])}"),
            (0.2, f"vmaxpu={self.choice([1.1, 1.2])}"),
        )

    def generator(self):
        return self.some(
            (0.4, f"kw={self.number(2, 20)}"),
            (0.5, f"pf={self.power_factor()}"),
            (0.3, f"kvar={self.number(-5, 8)}"),
            (0.2, f"kva={self.number(20, 40)}"),
            (0.7, f"daily={self.shape_name()}"),
            (0.5, f"model={self.choice([1, 2, 4, 5, 7])}"),
            (0.15, "status=fixed"),
            (0.25, f"dispmode=price dispvalue={self.number(20, 80)}"),
            (0.25, f"dispmode=loadlevel dispvalue={self.number(0.3, 1)}"),
            (0.1, "forceon=yes"),
            (0.15, f"usefuel=yes fuelkwh={self.number(50, 300)} %reserve={self.randint(0, 30)}"),
            (0.1, "balanced=yes"),
            (0.1, f"vmaxpu={self.choice([0.97, 1.2])}"),
        )

    def inverter(self):
        cut_out = self.randint(0, 25)
        return [
            (0.35, f"pf={self.power_factor()}"),
            (0.3, f"kvar={self.number(-9, 9)}"),
            (0.6, f"kva={self.number(6, 25)}"),
            (0.3, "effcurve=efficiency"),
            (0.35, f"%cutin={cut_out + self.choice([0, self.randint(1, 30)])} %cutout={cut_out}"),
            (0.15, f"kvarmax={self.number(1, 6)}"),
            (0.15, f"kvarmaxabs={self.number(1, 6)}"),
            (0.2, "varfollowinverter=yes"),
            (0.2, "wattpriority=yes"),
            (0.15, "pfpriority=yes"),
            (0.1, f"%pminnovars={self.randint(5, 20)}"),
            (0.1, f"%pminkvarmax={self.randint(30, 60)}"),
            (0.1, "balanced=yes"),
        ]

    def pvsystem(self):
        return self.some(
            *self.inverter(),
            (0.3, f"pmpp={self.number(5, 20)}"),
            (0.5, f"irradiance={self.number(0.4, 1.1)}"),
            (0.8, f"daily={self.shape_name(0)}"),
            (0.3, f"temperature={self.randint(0, 60)}"),
            (0.3, "tdaily=heat"),
            (0.5, "p-tcurve=derating"),
            (0.2, f"%pmpp={self.randint(50, 100)}"),
            (0.15, "model=2"),
            (0.1, "limitcurrent=yes"),
            (0.1, f"vmaxpu={self.choice([0.97, 1.2])}"),
        )

    def storage(self):
        levels = f"chargetrigger={self.number(0.2, 0.5)} dischargetrigger={self.number(0.6, 0.95)}"
        prices = f"chargetrigger={self.number(15, 45)} dischargetrigger={self.number(55, 85)}"
        return self.some(
            *self.inverter(),
            (0.6, f"%stored={self.randint(0, 100)}"),
            (0.1, f"kwhstored={self.number(5, 20)}"),
            (0.4, f"%reserve={self.randint(0, 40)}"),
            (0.4, f"state={self.choice(['charging', 'discharging', 'idling'])}"),
            (0.15, f"kw={self.number(-8, 8)}"),
            (0.3, f"%charge={self.randint(10, 100)}"),
            (0.3, f"%discharge={self.randint(10, 100)}"),
            (0.3, f"%effcharge={self.randint(70, 100)}"),
            (0.3, f"%effdischarge={self.randint(70, 100)}"),
            (0.3, f"%idlingkw={self.choice([0, 2, 5])}"),
            (0.15, f"%kwrated={self.randint(30, 100)}"),
            (0.5, f"daily={self.shape_name(0)}"),
            (0.25, "dispmode=follow daily=swing"),
            (0.35, levels),
            (0.1, self.choice(levels.split())),
            (0.15, f"dispmode=price {prices}"),
            (0.15, f"dispmode=loadlevel {levels}"),
            (0.07, "dispmode=external"),
            (0.25, f"timechargetrig={self.choice([-1, 5, 13.5, 23])}"),
        )

    def element(self, kind, name):
        """Its definition, and perhaps a copy or a later edit."""
        size = {
            "load": "",
            "generator": f"kw={self.number(2, 20)}",
            "pvsystem": f"pmpp={self.number(5, 20)} kva={self.number(8, 22)}",
            "storage": f"kwrated={self.number(5, 15)} kwhrated={self.number(20, 120)}",
        }[kind]
        words, place = getattr(self, kind), self.place()
        lines = [f"new {kind}.{name} {place} {size} {' '.join(words())}"]
        if self.chance(0.1):
            lines.append(f"new {kind}.{name}copy like={name} {place}")
        if self.chance(0.4):
            start = self.choice([f"edit {kind}.{name}", f"batchedit {kind}..*", "~"])
            lines.append(f"{start} {' '.join(words()[:3])}")
        return lines + self.some((0.04, f"disable {kind}.{name}"))

    def options(self):
        return self.some(
            (0.35, f"set loadmult={self.number(0.3, 1.4)}"),
            (0.35, f"set genmult={self.choice([0, self.number(0.3, 1.4), 0.5])}"),
            (0.35, f"set year={self.randint(0, 12)}"),
            (0.2, f"set %growth={self.number(-2, 6)}"),
            (0.5, "set pricecurve=prices"),
            (0.3, f"set pricesignal={self.number(10, 90)}"),
            (0.3, f"set defaultdaily={self.shape_name(0)}"),
            (0.1, f"set allocationfactors={self.number(0.3, 0.9)}\nbatchedit load..* class=2"),
            (0.1, f"edit loadshape.m1 npts=1 mult=[{self.number(0.2, 1)}]"),
            (0.05, "edit loadshape.a1 useactual=no action=normalize"),
            (0.1, "edit vsource.source daily=m0 daily=volts"),
            (0.1, f"new generator.holding {HOLDING} daily={self.shape_name()} {KVAR_RANGE}"),
            (0.05, "new isource.i bus1=d amps=9 angle=-30 daily=m0 daily=m2"),
        )

    def departure(self):
        kind, size = self.choice(
            [("load", "kw=9"), ("generator", "kw=9"), ("pvsystem", "pmpp=9 kva=9")]
        )
        extra = f"new {kind}.extra bus1=c kv=0.4 {size}"
        store = "new storage.extra bus1=c kv=0.4 kwrated=9 kwhrated=90 dispmode=follow daily=swing"
        values = f"npts=4 mult={self.array(4, 0.3, 1, 0)}"
        spacing = self.choice(["interval=6", "minterval=20", "hour=[0 5.5 17 24]"])
        return self.choice(
            [
                Departure(f"{extra} yearly=m0 daily=m2", ("yearly shape", f"{kind}.extra")),
                Departure(f"{extra} duty=m0", ("duty cycle", f"{kind}.extra")),
                Departure(
                    f"new loadshape.extra {values} {spacing}\n{extra} daily=extra",
                    ("averaged over each step", "loadshape.extra"),
                ),
                Departure(f"{store} model=2", ("model=2", "storage.extra")),
                Departure(f"{store} vmaxpu=0.93", ("outside vminpu to vmaxpu", "storage.extra")),
                Departure(
                    f"{store}\nnew storagecontroller.extra element=line.l kwtarget=5",
                    ("Storage controllers are off",),
                ),
                Departure(
                    "new load.extra bus1=c kv=0.4 xfkva=20 model=6\nset allocationfactors=0.8",
                    ("last allocated", "load.extra"),
                ),
                Departure(
                    f"new generator.extra {HOLDING} usefuel=yes fuelkwh=50 {KVAR_RANGE}",
                    ("hold their voltage even while", "generator.extra"),
                ),
                Departure(
                    f"{store} phases=1 conn=delta bus1=c.1.2 limitcurrent=yes",
                    ("limitcurrent", "storage.extra"),
                ),
                Departure(
                    "new xycurve.extra npts=3 xarray=[0.2 0.4 1] yarray=[0.9 0.93 0.97]\n"
                    f"{store} dispmode=external state=charging %charge=40 %stored=5 effcurve=extra",
                    ("`effcurve`", "storage.extra"),
                ),
                Departure("set loadmodel=admittance", ("loadmodel=admittance",)),
            ]
        )


def draw_feeder(seed):
    draw = Draw(seed)
    lines = [NETWORK.format(pu=draw.number(0.99, 1.04))]
    lines += [draw.shape(name, 0.05, 1.2) for name in MULTIPLIERS]
    lines += [draw.shape(name, 1, 20, actual=True) for name in ACTUALS]
    lines += [
        f"new loadshape.swing npts=24 mult={draw.array(24, -1.1, 1.1, 0.2)}",
        f"new loadshape.volts npts=24 mult={draw.array(24, 0.99, 1.03, 0)}",
        f"new tshape.heat npts=24 temp={draw.array(24, 5, 70)}",
        f"new priceshape.prices npts=24 price={draw.array(24, 5, 95)}",
        "new load.steady bus1=c kv=0.4 kw=2",
    ]
    for kind, most in (("load", 3), ("generator", 2), ("pvsystem", 2), ("storage", 2)):
        for number in range(draw.randint(0, most)):
            lines += draw.element(kind, f"e{number}")
    lines += [BASES, *draw.options(), *draw.some((0.15, "solve"))]
    return Feeder(lines, [draw.departure()] if draw.chance(0.12) else [])
