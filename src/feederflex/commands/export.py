"""`feederflex export`"""

from pathlib import Path

import click

from feederflex.errors import InputError


@click.command("export")
@click.argument("results", type=Path)
@click.option("--step", type=int, help="Write this step, from 0, as an OpenDSS file.")
@click.option("--csv", is_flag=True, help="Write every table as a CSV file.")
@click.option(
    "--out", type=Path, metavar="DIR", help="Where the files go. For --csv, RESULTS/csv by default."
)
def command(results: Path, step: int | None, csv: bool, out: Path | None) -> None:
    """Write the tables as CSV, or one step as a file that plain OpenDSS solves."""
    if csv == (step is not None):
        raise InputError("give either --step K, for an OpenDSS file, or --csv, for the tables")
    if step is None:
        from feederflex.results.csv_files import export_csv

        files = export_csv(results, out)
        click.echo(f"Wrote {', '.join(file.name for file in files)} in {files[0].parent}")
    elif out is None:
        raise InputError("--step needs --out DIR, the folder for Master.dss")
    else:
        from feederflex.results.export import export_step

        click.echo(f"Wrote {export_step(results, step, out)}")
