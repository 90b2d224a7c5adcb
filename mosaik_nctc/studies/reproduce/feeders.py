"""Further synthetic feeders that fit the first row of Hu's Table I, as the bundled one does.

Each has its cables' lengths scattered, and differs in one more thing that the papers leave open.
Two factors are then fitted: one on the tail from bus 9 to 14, and one on all other cables.
"""

import re
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.studies.reproduce.trials import PaperRun, replay

LOSS_MWH, V_MIN_PU = 0.1348, 0.8548
# Half a unit in the table's last digit.
FIT = 5e-5
# The standard deviation of the logarithm of each cable's length, about the bundled feeder's.
SCATTER = 0.4
MOST_DRAWS = 20
# The base load's swing about its mean, as a multiple of the bundled one's, and its power factor.
# A much larger swing would break the paper's floor of 0.905 pu without any EV.
VARIANTS = {"flatter": (0.5, 0.95), "peakier": (1.15, 0.95), "unity-power-factor": (1.0, 1.0)}
# The quarter hours from 16:00 to 06:00, whose energy the first row fixes.
NIGHT = np.r_[64:96, 0:24]
TAIL = ("9-10", "10-11", "11-12", "12-13", "13-14")
CABLE = re.compile(r"(New Line\.(\S+) .* length=)([\d.]+)")
SHAPE = re.compile(r"(?<=mult=\()[^)]+")


def _with_base_load(script: str, swing: float, power_factor: float) -> str:
    def reshaped(listed: re.Match[str]) -> str:
        shape = np.array(listed[0].split(), float)
        mean = shape[NIGHT].mean()
        return " ".join(f"{value:.6f}" for value in mean + swing * (shape - mean))

    return re.sub(r"pf=[\d.]+", f"pf={power_factor}", SHAPE.sub(reshaped, script))


def _fits(run: PaperRun, script: str, path: Path, rng: np.random.Generator) -> bool:
    grid = run.scenario.grid.model_copy(update={"feeder": str(path)})
    scatter = {name: rng.lognormal(0, SCATTER) for _, name, _ in CABLE.findall(script)}

    def misfit(factors: Vector) -> Vector:
        def stretched(cable: re.Match[str]) -> str:
            factor = scatter[cable[2]] * factors[int(cable[2] in TAIL)]
            return f"{cable[1]}{float(cable[3]) * factor:.6f}"

        path.write_text(CABLE.sub(stretched, script), encoding="utf-8")
        flows = replay(run.study, run.offered_kw[0], grid)
        return np.array([flows.loss_mwh - LOSS_MWH, flows.v_min_pu - V_MIN_PU])

    bounds = ([0.5, 0.1], [1.5, 8])
    fit = least_squares(
        misfit, np.ones(2), bounds=bounds, diff_step=[1e-3] * 2, xtol=1e-4, max_nfev=12
    )
    return bool(np.abs(misfit(fit.x)).max() < FIT)


def fitting_feeder(run: PaperRun, variant: str, folder: Path) -> Path:
    """The first draw that fits under the run's own plans. Nothing else selects it."""
    script = Path(run.scenario.grid.feeder).read_text(encoding="utf-8")
    script, path = _with_base_load(script, *VARIANTS[variant]), folder / f"{variant}.dss"
    rng = np.random.default_rng(list(VARIANTS).index(variant))
    if not any(_fits(run, script, path, rng) for _ in range(MOST_DRAWS)):
        raise ConvergenceError(f"none of {MOST_DRAWS} {variant} feeders fits Table I's first row")
    return path
