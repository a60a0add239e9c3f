"""`feederflex fit`"""

import dataclasses
import json
import math
from pathlib import Path

import click

_RESISTIVE = "heating_cop = 1\ncop_change_per_c = 0"


def _finite(context: click.Context, option: click.Parameter, value: float) -> float:
    if not (math.isfinite(value) and 0 <= value <= 1e4):
        raise click.BadParameter("give a number from 0 to 10000")
    return value


@click.command("fit")
@click.argument("history", type=Path)
@click.option(
    "--window-hours",
    default=3.0,
    callback=_finite,
    show_default=True,
    help="Fit changes over this long. 0 fits single steps, which sensor noise biases.",
)
@click.option("--ridge", default=1e-6, callback=_finite, show_default=True, help="The penalty.")
@click.option("--sheet", help="The sheet of a workbook.")
@click.option("--encoding", help="The file's encoding, if it does not show.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, likewise.")
@click.option(
    "--dates",
    type=click.Choice(["day-first", "month-first"]),
    help="The order of a date, likewise.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of scenario keys.")
def command(
    history: Path, window_hours: float, ridge: float, as_json: bool, **reading: str | None
) -> None:
    """Fit a home's thermal model to its measurements, and print it as scenario keys.

    HISTORY is a CSV file or a workbook, with a time and the columns indoor_c, outdoor_c, and
    heating_kw or heating_kwh. A row has the indoor temperature at its time, and the resistive
    heating from then to the next row, or up to then if the time is named as an end. The columns
    ghi_w_m2 and home are optional.
    """
    from feederflex.schemes.consensus.fit import fit_histories, read_histories

    fits = fit_histories(str(history), read_histories(history, **reading), window_hours, ridge)
    if as_json:
        rows = [{"home": home or None} | dataclasses.asdict(fit) for home, fit in fits.items()]
        click.echo(json.dumps(rows, indent=2))
        return
    for home, fit in fits.items():
        click.echo(
            f"# alpha {fit.alpha:.6f}, beta {fit.beta:.4g}, gamma {fit.gamma:.4g}, for steps of"
            f" {fit.step_minutes:g} minutes. {fit.windows:,} windows, error {fit.error_c:.2f} °C."
        )
        if home:
            click.echo(
                f"[[homes.groups]]\nname = {json.dumps(home, ensure_ascii=False)}\ncount = 1"
            )
        click.echo(f"[homes.{'groups.' * bool(home)}hvac]\n{_RESISTIVE}")
        for key, value in fit.keys.items():
            clipped = f" # The fit gives {value:.4g}, which no building has." * (value < 0)
            click.echo(f"{key} = {max(value, 0):.4g}{clipped}")
        click.echo()
