"""Every party in a process of its own. The DSO is served by hand, as it would be on another host.

python separate_processes.py [FOLDER [SCENARIO]]
"""

import subprocess
import sys

import mosaik_nctc

name = sys.argv[2] if len(sys.argv) > 2 else "danish-lv"
serve = [sys.executable, "-m", "mosaik_nctc", "serve", "DSO", "127.0.0.1:0"]

with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as dso:
    try:
        address = dso.stdout.readline().split()[-1]  # "DSO listens on 127.0.0.1:41234"
        places = {"parties.all": "process", "parties.dso": address}
        summary = mosaik_nctc.run(mosaik_nctc.load_scenario(name, places), *sys.argv[1:2]).summary
    finally:
        dso.terminate()

print(f"{summary['violation_steps']} violations, agreed in {summary['rounds']} rounds")
