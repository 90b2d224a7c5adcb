"""`mosaik-nctc serve`."""

import sys
from ipaddress import ip_address
from typing import Annotated

import typer

from mosaik_nctc._errors import InputError, did_you_mean


def serve(
    role: Annotated[
        str,
        typer.Argument(
            metavar="ROLE",
            help="Feeder, Aggregator, Fleet, DSO, Coordinator, BaseLoad or Recorder.",
        ),
    ],
    address: Annotated[
        str,
        typer.Argument(
            metavar="HOST:PORT",
            help="Where to listen. Without a host, on loopback. Port 0 takes any free port.",
        ),
    ],
    connect: Annotated[
        bool,
        typer.Option(
            "--connect", help="Call a mosaik that listens at the address, as its `cmd` start needs."
        ),
    ] = False,
) -> None:
    """Run one simulator for a mosaik in another process, for one run.

    mosaik's protocol has no authentication and no encryption. Whoever reaches the port can make
    this process read, write and run files as you. Between hosts, use an SSH tunnel.
    """
    from mosaik_nctc import simulators
    from mosaik_nctc.simulators.remote.link import parse_address
    from mosaik_nctc.simulators.remote.server import call_mosaik, serve_run, wait_for_mosaik

    roles = {name.lower(): name for name in simulators.__all__}
    if not (name := roles.get(role.lower().replace("_", "").replace("-", ""))):
        raise InputError(
            f"{role!r} is no role.{did_you_mean(role, roles)} The roles are: "
            f"{', '.join(roles.values())}."
        )
    if not (place := parse_address(address)):
        raise InputError(f"{address!r} is no address. Write HOST:PORT, as in 127.0.0.1:5555.")

    def listening(host: str, port: int) -> None:
        print(f"{name} listens on {host}:{port}", flush=True)
        if not ip_address(host).is_loopback:
            print("Anyone who reaches this port can run files as you.", file=sys.stderr)

    simulator = getattr(simulators, name)()
    serve_run(simulator, call_mosaik(*place) if connect else wait_for_mosaik(*place, listening))
