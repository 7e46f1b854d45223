"""Writes frames of RGB pixels as an MP4 or a GIF."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from swarmtorch.analysis.profiles import Array
from swarmtorch.storage.files import atomic_write

_USUAL_COLOURS, _RARE_COLOURS = 88, 24  # of a GIF


def write_movie(path: Path, frames: Iterable[Array], fps: float) -> None:
    """Write the frames in the format that the suffix of `path` names."""
    with atomic_write(path) as file:
        (_write_gif if path.suffix.lower() == ".gif" else _write_mp4)(file, frames, fps)


def _write_mp4(file: Any, frames: Iterable[Array], fps: float) -> None:
    """Write H.264 in yuv420p, which browsers and presentation programs all play."""
    import av  # slow to import

    with av.open(file, "w", "mp4") as movie:
        options = {"crf": "21", "preset": "veryfast"}
        stream = movie.add_stream("h264", Fraction(fps).limit_denominator(1001), options)
        stream.pix_fmt = "yuv420p"
        for index, frame in enumerate(frames):
            height, width = (each // 2 * 2 for each in frame.shape[:2])  # as yuv420p needs
            if not index:
                stream.height, stream.width = height, width
            pixels = np.ascontiguousarray(frame[:height, :width])
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        movie.mux(stream.encode())


def _write_gif(file: Any, frames: Iterable[Array], fps: float) -> None:
    """Write all frames in one palette, so that the colours do not flicker."""
    kept = list(frames)
    some = np.vstack(kept[:: 1 + len(kept) // 6]).reshape(-1, 3)
    # The root of each colour's frequency keeps gradients smooth, and the widest spread of
    # colours keeps those of thin lines.
    _, firsts, counts = np.unique((some >> 2) @ [4096, 64, 1], True, return_counts=True)
    colours = Image.fromarray(np.repeat(some[firsts], np.sqrt(counts).astype(int), 0)[None])
    usual = colours.quantize(_USUAL_COLOURS).getpalette() or []
    rare = colours.quantize(_RARE_COLOURS, Image.Quantize.MAXCOVERAGE).getpalette() or []
    palette = Image.new("P", (1, 1))
    palette.putpalette([*usual, *rare, 255, 255, 255, 0, 0, 0])
    first, *rest = (
        Image.fromarray(each).quantize(palette=palette, dither=Image.Dither.NONE) for each in kept
    )
    # A GIF counts in hundredths of a second, so the rounding is spread over the frames.
    durations = (10 * np.diff(np.round(100 * np.arange(len(kept) + 1) / fps))).astype(int).tolist()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
