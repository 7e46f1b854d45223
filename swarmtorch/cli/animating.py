"""The command `python -m swarmtorch animate RUN`, which makes a movie of a finished run."""

import argparse
import logging
from pathlib import Path

from swarmtorch.settings.keys import keys_of
from swarmtorch.settings.run import Movie

log = logging.getLogger(__name__)


def animate_command(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "python -m swarmtorch animate", description="Make a movie of a finished run."
    )
    parser.add_argument("run", type=Path, help="the run's folder")
    parser.add_argument("file", type=Path, nargs="?", help="the same as --out")
    parser.add_argument("--out", type=Path, help="a .mp4 or .gif (default: RUN/figures/movie.mp4)")
    for name, key in keys_of(Movie).items():
        parser.add_argument(f"--{name}", type=int if name == "width" else float, help=key.meaning)
    parsed = parser.parse_intermixed_args(arguments)
    if parsed.out and parsed.file:
        parser.error(f"both {parsed.file} and --out {parsed.out} name the movie. Give one of them.")
    movie = Movie(parsed.seconds, parsed.fps, parsed.width)

    from swarmtorch.output.folder import shown_path
    from swarmtorch.results.sources import load

    path = parsed.out or parsed.file or parsed.run / "figures" / "movie.mp4"
    log.info("Movie: %s", shown_path(load(parsed.run).animate(path, **vars(movie))))
