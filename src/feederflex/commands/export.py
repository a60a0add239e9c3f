"""`feederflex export`"""

from pathlib import Path

import click


@click.command("export")
@click.argument("results", type=Path)
@click.option("--step", type=int, required=True, help="The step, from 0.")
@click.option("--out", type=Path, required=True, metavar="DIR", help="Where Master.dss goes.")
def command(results: Path, step: int, out: Path) -> None:
    """Write one step as a file that plain OpenDSS solves to the recorded voltages."""
    from feederflex.results.export import export_step

    click.echo(f"Wrote {export_step(results, step, out)}")
