"""`python -m planner` is one replan, the same as `shale replan`."""

import typer

from planner.jobs.commands import exit_plainly, replan

if __name__ == "__main__":
    program = typer.Typer(
        add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    program.command()(replan)
    exit_plainly(program)
