"""python -m benchmarks DATA [SUITE ...]"""

import re
from importlib import import_module
from pathlib import Path

import click

from benchmarks.common import Data, machine

SUITES = (
    "cluster",
    "shapes",
    "modeling",
    "research_models",
    "schedules",
    "many_jobs",
    "depots",
    "paper",
    "locate",
    "sites",
    "rules",
    "territories",
    "plans",
    "capacity_bounds",
    "roads",
    "pmed",
    "proofs",
    "trees",
    "exact",
    "exact_backend",
    "free_centers",
    "dimensions",
    "scale",
    "beyond_memory",
    "limits",
    "files",
    "large_tables",
    "model_files",
)
PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"


def replace_section(name: str, text: str) -> None:
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    PAGE.write_text(pattern.sub(lambda found: f"{found[1]}{text}\n{found[2]}", PAGE.read_text()))


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("suites", nargs=-1, type=click.Choice(SUITES))
def main(folder: Path, suites: tuple[str, ...]) -> None:
    """Run SUITES, or all of them, on the public data in FOLDER. Nothing else should be running."""
    missed = 0
    for name in suites or SUITES:
        lines = ["| measure | cbopt | target | peer |", "|---|---|---|---|"]
        for figure in import_module(f"benchmarks.{name}").measure(Data(folder)):
            lines.append(figure.as_row())
            missed += not figure.is_met
            click.echo(lines[-1])
        replace_section(name, "\n".join(lines))
    replace_section("machine", machine())
    raise SystemExit(1 if missed else 0)


if __name__ == "__main__":
    main()
