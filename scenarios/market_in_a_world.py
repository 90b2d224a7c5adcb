"""The market in a world of one's own. mosaik-csv supplies a regulating price and a workshop's
load, both synthetic, and records what comes of them.

pip install mosaik-csv
python market_in_a_world.py [FOLDER]
"""

import sys
from pathlib import Path

import mosaik

import mosaik_nctc

DATA = Path(__file__).with_name("synthetic-outside.csv")
START = "2024-01-15 16:00:00"
out = Path(sys.argv[1] if len(sys.argv) > 1 else "market-in-a-world")

SIM_CONFIG = {
    "Outside": {"python": "mosaik_csv:CSV"},
    "Writer": {"python": "mosaik_csv_writer:CSVWriter"},
}
scenario = mosaik_nctc.load_scenario("danish-lv", {"time.step_minutes": 60})

with mosaik.World(
    SIM_CONFIG, max_loop_iterations=1000, skip_greetings=True, configure_logging=False
) as world:
    parties = mosaik_nctc.add_to_world(world, scenario, out)

    outside = world.start("Outside", sim_start=START, datafile=DATA).Data()
    world.connect(outside, parties.market, "regulating_price")
    world.connect(outside, parties.buses["30"], ("workshop_mw", "P_load[MW]"))

    writer = world.start("Writer", start_date=START, output_file=out / "outside.csv")
    recorder = writer.CSVWriter(buff_size=1)
    world.connect(parties.aggregators["fo1"], recorder, "clearing_price", "p_kw")
    world.connect(parties.connections["30.1.2.3"], recorder, "congestion_price")
    world.connect(parties.voltages["30"], recorder, "v_min_pu")
    world.run(until=parties.until, print_progress=False)

summary = mosaik_nctc.open_results(out).summary
print(f"{summary['violation_steps']} violations, {summary['capped_kwh']:.1f} kWh capped: {out}")
