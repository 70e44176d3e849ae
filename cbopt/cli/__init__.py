"""The `cbopt` command. Each command imports what it needs when it runs, so `--help` is instant."""

from typing import Any

import click

from cbopt._version import __version__
from cbopt.cli import checking, ending, experiments, matrices, models, points, sampling


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *arguments: Any, **options: Any) -> Any:
        with ending.tidy_termination(), ending.checked_streams(), ending.plain_warnings():
            return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with ending.errors_as_sentences():
            return super().invoke(ctx)


@click.group(
    cls=_Commands,
    commands=[
        points.cluster,
        matrices.assign,
        matrices.locate,
        points.bicriteria,
        sampling.pool,
        checking.verify,
        models.run,
        models.gap,
        models.backends,
        experiments.compare,
        experiments.report,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="cbopt")
def main() -> None:
    """Split points, clients or jobs into k groups so that the heaviest group's cost is least."""
