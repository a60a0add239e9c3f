"""`feederflex compare`"""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from feederflex.commands import set_option
from feederflex.errors import FeederflexError, InputError

if TYPE_CHECKING:
    from feederflex.results.comparison import Outcome
    from feederflex.study import Study


@click.command("compare")
@click.argument("scenario", default="ieee37-envelope")
@click.option(
    "--schemes",
    "names",
    metavar="A,B",
    help="The schemes to run. By default, baseline and the scenario's own.",
)
@click.option("--out", type=Path, metavar="DIR", help="Where results go. By default, comparison/.")
@set_option
def command(scenario: str, names: str | None, out: Path | None, overrides: tuple[str, ...]) -> None:
    """Run several schemes on the same homes and day, and report them side by side.

    SCENARIO is a shipped name, a TOML file or a study folder. Each scheme's results go to
    DIR/<scheme>/.
    """
    from filelock import FileLock, Timeout

    from feederflex.results import comparison
    from feederflex.results.folder import default_out

    out = out or default_out(scenario).with_name("comparison")
    studies = _load(scenario, names, overrides)
    _refuse_taken(out, studies)
    out.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(out / ".lock", timeout=0):
            outcomes = _run_each(studies, out)
            comparison.write_comparison(outcomes, out)
    except Timeout:
        raise InputError(f"another run is writing to {out}; give --out another") from None
    rows = [["", *(outcome.scheme for outcome in outcomes)]]
    rows += [[label, *(text for text, _ in row)] for label, row in comparison.measures(outcomes)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *cells in rows:
        click.echo("  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    click.echo("\n".join(["", *comparison.verdict(outcomes)]))
    click.echo(f"Report: {out / comparison.REPORT}\nTable: {out / comparison.CSV}")
    if failed := [outcome.scheme for outcome in outcomes if not outcome.summary]:
        raise FeederflexError(f"{', '.join(failed)} did not finish")


def _load(scenario: str, names: str | None, overrides: Sequence[str]) -> list["Study"]:
    """Each scheme's study, or one error with the problems of them all."""
    from feederflex.scenario import load_scenario, load_study
    from feederflex.schemes import schemes

    own = load_scenario(scenario, overrides).scheme
    known = f"the schemes are {', '.join(schemes())}"
    given = (f"baseline,{own}" if names is None else names).lower().replace(",", " ").split()
    if unknown := [name for name in given if name not in schemes()]:
        raise InputError(f"--schemes: there is no scheme {unknown[0]!r}; {known}")
    if len(set(given)) < 2:
        raise InputError(f"--schemes: name two or more, such as baseline,envelope; {known}")
    if len(set(given)) < len(given):
        raise InputError(f"--schemes: {max(given, key=given.count)} is named twice")
    studies, problems = list["Study"](), dict[str, list[str]]()
    for name in given:
        try:
            studies.append(load_study(scenario, [*overrides, f"scheme={name}"], not studies))
        except InputError as error:
            problems.setdefault(str(error), []).append(name)
    if problems:
        raise InputError("\n".join(f"for {', '.join(who)}: {why}" for why, who in problems.items()))
    return studies


def _refuse_taken(out: Path, studies: Sequence["Study"]) -> None:
    """Now, and not an hour later, when the last scheme comes to its folder."""
    from feederflex.results.comparison import refuse_foreign_files
    from feederflex.results.folder import ResultsFolder

    refuse_foreign_files(out)
    for path in (out / study.scenario.scheme for study in studies):
        if path.exists():
            folder = ResultsFolder(path)
            folder.claim()  # The claim ends with this object.
            shutil.rmtree(folder.work)


def _run_each(studies: Sequence["Study"], out: Path) -> list["Outcome"]:
    from feederflex.federates.launch import run_study
    from feederflex.federates.link import describe
    from feederflex.results.comparison import Outcome

    outcomes, stopped = [], False
    for number, study in enumerate(studies, 1):
        name = study.scenario.scheme
        if stopped:
            outcomes.append(Outcome(study, cause="the comparison was interrupted before it"))
            continue
        click.echo(f"Running {name} ({number} of {len(studies)})", err=True)
        try:
            outcomes.append(Outcome(study, run_study(study, out / name)))
        except (Exception, KeyboardInterrupt) as error:  # Whatever it is, the others still count.
            cause = "it was interrupted"
            if isinstance(error, Exception):
                cause = str(error) if isinstance(error, FeederflexError) else describe(name, error)
            stopped = cause.startswith("it was interrupted")
            outcomes.append(Outcome(study, cause=". ".join(cause.splitlines())))
    return outcomes
