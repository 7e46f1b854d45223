"""The command `python -m swarmtorch compare RUN ...`, which overlays finished runs."""

import argparse
import logging
from pathlib import Path

from swarmtorch.cli.arguments import unique_name
from swarmtorch.storage.rows import markdown_table

log = logging.getLogger(__name__)


def compare_command(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "python -m swarmtorch compare", description="Overlay finished runs of any models."
    )
    parser.add_argument("runs", nargs="+", type=Path, help="the runs' folders")
    parser.add_argument("--out", type=Path, help="where to write (default: under outputs/)")
    parsed = parser.parse_args(arguments)

    from swarmtorch.results.comparison import compare

    folder = parsed.out or Path("outputs", unique_name("_comparison"))
    rows = compare(parsed.runs, folder)
    # A column for each run, since there are more diagnostics than runs.
    names = dict.fromkeys(name for row in rows for name in row if name != "run")
    transposed = [{"": name} | {row["run"]: row.get(name) for row in rows} for name in names]
    log.info(markdown_table(transposed))
    log.info("Files: %s", folder)
