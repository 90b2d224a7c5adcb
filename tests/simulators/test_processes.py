"""Parties in processes of their own, all on 127.0.0.1."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from mosaik_nctc import InputError, open_results, run

GUEST = Path(__file__).with_name("faulty_guest.py")
TWO_DAYS = {"time.days": None, "time.hours": 30}


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@pytest.fixture
def served():
    started = []

    def serve(role):
        command = [sys.executable, "-m", "mosaik_nctc", "serve", role, "0"]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return started[-1], started[-1].stdout.readline().split()[-1]

    yield serve
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_the_european_street_gives_the_same_tables_with_every_party_apart(
    shared, scripts, tmp_path, same_tables
):
    scenario = shared / "scenarios" / "european_lv.toml"
    command = [sys.executable, scripts / "separate_processes.py", tmp_path / "apart", scenario]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    together = run(scenario, tmp_path / "together").summary
    same_tables(tmp_path / "apart", tmp_path / "together")
    assert open_results(tmp_path / "apart").summary == together


@pytest.mark.slow
def test_a_killed_aggregator_is_named_and_leaves_the_finished_day_and_no_process(small, tmp_path):
    # Each party writes down the id of its process, then becomes `mosaik-nctc serve`.
    def place(role):
        serve = f'exec "$1" -m mosaik_nctc serve --connect {role} $2'
        return f"""sh -c 'echo $$ > "$0"; {serve}' '{tmp_path / role}' %(python)s %(addr)s"""

    def pid(role):
        return int((tmp_path / role).read_text())

    def progress(done, _):
        if done == 26:
            os.kill(pid("Aggregator"), signal.SIGKILL)

    places = {"aggregator.north.runs": place("Aggregator"), "parties.recorder": "process"}
    scenario = small(TWO_DAYS | places | {"parties.coordinator": place("Coordinator")})
    with pytest.raises(InputError, match=r"^Aggregator-north died \(signal 9\)"):
        run(scenario, tmp_path / "out", progress=progress)
    results = open_results(tmp_path / "out")
    assert not results.summary["complete"]
    assert "Aggregator-north" in results.summary["failure"]
    assert len(results.feeder) == 24
    assert not is_running(pid("Aggregator")) and not is_running(pid("Coordinator"))


@pytest.mark.slow
def test_a_hanging_aggregator_ends_the_command_and_goes_with_its_children(
    command, street, tmp_path
):
    pids = tmp_path / "pids"
    hang = (
        'child = __import__("subprocess").Popen(["sleep", "600"]); '
        f'Path("{pids}").write_text(f"{{os.getpid()}} {{child.pid}}"); child.wait()'
    )
    scenario = tmp_path / "hangs.toml"
    scenario.write_text(
        street.read_text().replace("../..", str(street.parents[2]))
        + f'simulator.file = "{GUEST}"\n'
        + f"simulator.start = '''%(python)s %(file)s %(addr)s '{hang}' '''\n"
        + "[parties]\ntimeout_s = 3\n"
    )
    status, out, err = command("run", scenario, "--out", tmp_path / "out", "--json")
    assert (status, out) == (2, "")
    assert "Aggregator-south hangs: it gave no answer to `step` within 3 s" in err
    assert "marked as incomplete" in err
    assert not any(map(is_running, pids.read_text().split()))


@pytest.mark.slow
def test_serve_listens_on_loopback_for_mosaiks_own_connect_start(served, bench):
    process, address = served("feeder")
    assert address.startswith("127.0.0.1:")
    b = bench(config={"Feeder": {"connect": address}})
    grid = b.grid(Path(__file__).parent / "twin" / "Master.dss")
    drawn = b.read(grid["Load.mill"], "P[MW]")
    b.run(2)
    b.world.shutdown()
    assert drawn == pytest.approx({0: 0.9, 1: 0.9})
    assert process.wait(60) == 0


@pytest.mark.slow
def test_a_party_served_in_the_wrong_role_is_refused(served, small):
    process, address = served("Coordinator")
    with pytest.raises(InputError, match="DSO reached something other than the DSO"):
        run(small({"parties.dso": address}))
    assert process.wait(60) == 0


def test_a_party_that_cannot_be_started_or_reached_is_named(small, tmp_path):
    with pytest.raises(InputError, match=r"Fleet-south cannot be started: .*absent"):
        run(small({"aggregator.south.fleet_runs": f"'{tmp_path}/absent' %(addr)s"}))
    with pytest.raises(InputError, match=r"DSO died \(exit status 4\) during `init`"):
        run(small({"parties.dso": "%(python)s -c 'raise SystemExit(4)' %(addr)s"}))
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"DSO cannot be reached at 127\.0\.0\.1"):
            run(small({"parties.dso": f"127.0.0.1:{deaf.getsockname()[1]}"}))


def test_serve_refuses_bad_arguments(command):
    assert "Did you mean 'aggregator'?" in command("serve", "agregator", "127.0.0.1:0")[2]
    assert "Write HOST:PORT" in command("serve", "DSO", "127.0.0.1")[2]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = command("serve", "DSO", f"127.0.0.1:{taken.getsockname()[1]}")
    assert status == 2 and "Choose a free port" in err
