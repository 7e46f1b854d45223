"""Reading a recording of a million rows."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, best_of
from benchmarks.whole_runs import peak_memory
from swarmtorch import read_initial

_INDIVIDUALS = 500


def _tables(frames: int) -> Iterator[tuple[str, str]]:
    random = np.random.default_rng(0)
    x = 1000 + random.normal(size=(frames, _INDIVIDUALS, 2)).cumsum(0)
    x[random.random(x.shape[:2]) < 0.05] = np.nan
    rows = [(f, i, *x[f, i]) for f, i in np.ndindex(x.shape[:2])]
    plain = "".join(f"{f},{i},{a:.3f},{b:.3f}\n" for f, i, a, b in rows)
    yield "frame,id,x,y", "frame,id,x,y\n" + plain
    saved = "".join(f'{f};{f / 25};"fish {i}";{a};{b}\r\n' for f, i, a, b in rows)
    saved = saved.replace(".", ",").replace("nan", "#N/A") + "Total;1\r\n"
    yield "from a spreadsheet, in full digits", "frame;time;id;x;y\r\n;s;;cm;cm\r\n" + saved
    header = ",".join(f"x{i},y{i}" for i in range(_INDIVIDUALS))
    yield "wide", "\n".join([header, *(",".join(f"{a:.3f}" for a in each.flat) for each in x)])


def recordings() -> Iterator[Row]:
    """The memory is what reading adds to that of a file of five frames."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tracks.csv")
        script = f"import swarmtorch; swarmtorch.read_initial({str(path)!r}, frame=2)"
        path.write_text(next(_tables(5))[1])
        least = peak_memory([sys.executable, "-c", script])
        for name, text in _tables(1_000_000 // _INDIVIDUALS):
            path.write_text(text, newline="")
            yield {
                "a million positions": name,
                "file MB": len(text) / 1e6,
                **best_of(3, {"seconds": partial(read_initial, path, frame=2)}),
                "memory MB": (peak_memory([sys.executable, "-c", script]) - least) / 1e6,
            }
