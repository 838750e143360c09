"""`shale demo`."""

from typing import Annotated

from app.cli.options import flag
from app.cli.serve import Host, Port


def command(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    no_traffic: Annotated[bool, flag("no-traffic", "Send no generated requests.")] = False,
) -> None:
    """Run the service and its console on a generated book and traffic."""
    from app.demo.run import run_demo

    run_demo(host, port, traffic=not no_traffic)
