"""The command line. Bad input gives one line and exit status 2; a run that falls short, 1."""

import io
import sys
import warnings
from collections.abc import Sequence

import typer

import extremal
from extremal.cli import checking, compiling, listing, scaffolding, solving, studying
from extremal.errors import ExtremalError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("list")(listing.list_implementations)
app.command("check")(checking.check)
app.command("solve")(solving.solve)
app.command("study")(studying.study)
app.command("report")(studying.report)
app.command("compile")(compiling.compile_all)
app.command("new-plugin")(scaffolding.new_plugin)


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context,
    version: bool = typer.Option(False, "--version", help="Print the version."),
) -> None:
    """Interchangeable solvers for optimal control, each checked against a small reference."""
    if version or context.invoked_subcommand is None:
        print(extremal.__version__ if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        for category in (extremal.PluginWarning, extremal.ConvergenceWarning):
            warnings.simplefilter("default", category)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return int(app(arguments, prog_name="extremal", standalone_mode=False) or 0)
        except (KeyboardInterrupt, typer.Abort):
            return 130
        except ExtremalError as error:
            _say("error", error)
        except MemoryError as error:
            _say("error", f"out of memory; {error}")
        except Exception as error:
            # Releases of typer differ in the class of a usage error, but not in this method.
            if not hasattr(error, "format_message"):
                raise
            _say("error", error.format_message())
    return 2


def _say(level: str, message: object) -> None:
    print(f"extremal: {level}:", *str(message).split(), file=sys.stderr)
