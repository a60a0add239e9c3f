"""`feederflex validate`"""

from pathlib import Path

import click


@click.command("validate")
@click.argument("feeder")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option(
    "--out", type=Path, metavar="DIR", help="Also write DIR/validation.html, or a named .html file."
)
def command(feeder: str, as_json: bool, out: Path | None) -> None:
    """Measure each linear model of a feeder against the AC power flow.

    FEEDER is a shipped name or an OpenDSS master file.
    """
    from feederflex.results.validation import page_path, table, validate

    found = validate(feeder, out)
    if as_json:
        click.echo(found.to_json())
    else:
        click.echo(f"{feeder}: each model's error against AC, at {found.points:,} points\n")
        shown = table(found)
        rows = [list(shown[0]), *(list(row.values()) for row in shown)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for model, *cells, point in rows:
            click.echo(
                "  ".join([model.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), point])
            )
        click.echo("\n".join(["", *found.advice()]))
        if found.notes:
            click.echo("\n- ".join(["\nAssumed or repaired:", *found.notes]))
    if out:
        click.echo(f"Page: {page_path(out)}", err=as_json)
