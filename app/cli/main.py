"""The `shale` command. Subcommands import their libraries only when they run."""

import typer

from app.cli import avails, plan, replay, serve
from planner.jobs import commands

shale = typer.Typer(
    help="Plan and serve guaranteed display contracts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
shale.command("plan")(plan.command)
shale.command("serve")(serve.command)
shale.command("replan")(commands.replan)
shale.command("planner")(commands.planner)
shale.command("replay")(replay.command)
shale.command("avails")(avails.command)


def main() -> None:
    commands.exit_plainly(lambda: shale(prog_name="shale"))
