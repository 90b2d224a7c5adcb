"""An OpenDSS feeder in a plain mosaik world, with mosaik-csv and mosaik-pv. No market.

pip install mosaik-csv mosaik-pv
python feeder_alone.py [voltages.csv]
"""

import sys
from pathlib import Path

import mosaik

HERE = Path(__file__).resolve().parent
START, STEP_S = "2024-06-21 00:00:00", 3600
out = sys.argv[1] if len(sys.argv) > 1 else "voltages.csv"

SIM_CONFIG = {
    "Feeder": {"python": "mosaik_nctc.simulators:Feeder"},
    "Weather": {"python": "mosaik_csv:CSV"},
    "PV": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
    "Writer": {"python": "mosaik_csv_writer:CSVWriter"},
}

with mosaik.World(SIM_CONFIG, skip_greetings=True, configure_logging=False) as world:
    feeder = world.start("Feeder", step_size=STEP_S)
    grid = feeder.Grid(dss=HERE.parent / "opendss_models/four_wire/Master.dss", load_scale=0.3)
    buses = {e.extra_info["name"]: e for e in grid.children if e.type == "Bus"}
    (source,) = (e for e in grid.children if e.type == "ExternalGrid")

    sun = world.start("Weather", sim_start=START, datafile=HERE / "synthetic-sun.csv").Data()
    panels = world.start("PV", start_date=START, step_size=STEP_S)
    roof = panels.PV(latitude=55.7, area=200, efficiency=0.2, el_tilt=30, az_tilt=0)
    world.connect(sun, roof, "DNI[W/m2]")
    world.connect(roof, buses["farm"], ("P[MW]", "P_gen[MW]"))

    writer = world.start("Writer", start_date=START, output_file=out).CSVWriter(buff_size=1)
    world.connect(roof, writer, "P[MW]")
    world.connect(buses["farm"], writer, "Vm[pu]")
    world.connect(source, writer, "P[MW]")
    world.run(until=24 * STEP_S, print_progress=False)

print(f"The roof's power, the farm's voltage and the source's power are in {out}")
