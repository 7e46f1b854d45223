"""The files of trackers and simulators, and data in memory. Each holds the same mill."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch
from gsd import hoomd

from benchmarks import formats
from swarmtorch import InputError, observe, read_initial
from swarmtorch.storage import compression

TURN = 0.02  # of each frame
Z = 100 + 100j + 10 * np.exp(1j * (np.arange(5) * 2 * np.pi / 5 + TURN * np.arange(30)[:, None]))
X = np.stack([Z.real, Z.imag], -1)
V = (X[13] - X[11]) / 2  # in frame 12
GAPPED = X.copy()
GAPPED[7, 2] = np.nan
TIMED = "idtracker", "trex"


def assert_frame(found, x=X[12], v=V):
    order, wanted = np.argsort(found.position[:, 0].numpy()), np.argsort(x[:, 0])
    np.testing.assert_allclose(found.position[order], x[wanted], atol=1e-4)
    np.testing.assert_allclose(found.velocity[order], v[wanted], atol=1e-4 * np.abs(v).max() + 1e-5)


@pytest.mark.parametrize("name", formats.WRITERS)
def test_every_format_gives_the_same_mill(tmp_path, name):
    path, rate = formats.WRITERS[name](tmp_path, GAPPED), formats.RATE ** name.startswith(TIMED)
    assert_frame(read_initial(path, frame=12), v=rate * V)
    result = observe(path, frames=(6, 12))
    assert [row["individuals"] for row in result.history] == [5, 4, 5, 5, 5, 5, 5]
    assert result.values["mean_radius"] == pytest.approx(10, rel=1e-5)
    assert result.values["angular_momentum"] == pytest.approx(1, abs=1e-5)
    assert result.t == pytest.approx(12 / rate)
    assert "individuals: 5\n  frames: 30 frames, from 0 to 29" in repr(result)


@pytest.mark.parametrize(
    "name", [k for k in formats.WRITERS if k.startswith(("deep", "sleap", "trex"))]
)
def test_a_keypoint_is_chosen(tmp_path, name):
    path, rate = formats.WRITERS[name](tmp_path, X), formats.RATE ** name.startswith(TIMED)
    assert_frame(found := read_initial(path, frame=12, keypoint="head"), X[12] + 0.5, rate * V)
    assert not found.remarks
    assert "trex" in name or "of which thorax was read" in read_initial(path, frame=12).remarks[0]
    with pytest.raises(InputError, match=r"keypoint=tail is not in .* Choose one of head"):
        read_initial(path, frame=12, keypoint="tail")


def test_a_keypoint_is_refused_where_there_are_none():
    with pytest.raises(InputError, match="has no body parts"):
        observe(X, keypoint="head")


def test_deeplabcut_as_a_spreadsheet_saves_it_and_as_pandas_reads_it(tmp_path):
    path = formats.deeplabcut_csv(tmp_path, X)
    assert_frame(read_initial(pd.read_csv(path, header=[0, 1, 2, 3], index_col=0), frame=12))
    text = path.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    path.write_bytes(text.encode("utf-16"))
    assert_frame(read_initial(path, frame=12))
    with pytest.raises(InputError, match=r"likelihood below initial.min_likelihood=0\.995"):
        read_initial(path, frame=12, min_likelihood=0.995)


def test_one_animal_of_deeplabcut_in_each_file(tmp_path):
    for k in range(5):
        rows = "".join(f"{f},{x},{y},1\n" for f, (x, y) in enumerate(X[:, k]))
        header = "scorer,a,a,a\nbodyparts,nose,nose,nose\ncoords,x,y,likelihood\n"
        (tmp_path / f"mouse{k}.csv").write_text(header + rows)
    assert_frame(read_initial(tmp_path, frame=12))


@pytest.mark.parametrize(
    "axes", [("frame", "track", "node", "xy"), ("frame", "node", "xy", "track")]
)
def test_sleap_in_another_order_of_axes(tmp_path, axes):
    with h5py.File(path := formats.sleap_hdf5(tmp_path, X), "r+") as file:
        tracks = file.pop("tracks")[...]
        file["tracks"] = tracks.transpose([["track", "xy", "node", "frame"].index(k) for k in axes])
        if axes[1] == "track":
            file["tracks"].attrs["dims"] = json.dumps(axes)
        else:
            file.attrs["transpose"] = False
    assert_frame(read_initial(path, frame=12))


def test_positions_that_trex_has_filled_in_are_gaps(tmp_path):
    for k in range(5):
        missing = (np.arange(30) == 12) & (k == 0)
        np.savez(
            tmp_path / f"a_fish{k}.npz",
            frame=np.arange(30),
            X=X[:, k, 0],
            Y=X[:, k, 1],
            missing=missing,
        )
    assert_frame(read_initial(tmp_path, frame=12), X[12, 1:], V[1:])
    (tmp_path / "a_fish4.npz").rename(tmp_path / "b_fish4.npz")
    with pytest.raises(InputError, match="holds the videos a, b"):
        read_initial(tmp_path, frame=12)


def dump(names, rows, box="pp pp pp\n0 40\n0 40\n-0.5 0.5", frames=range(30), timed=False):
    return "".join(
        f"ITEM: TIME\n{f / 2}\n" * timed
        + f"ITEM: TIMESTEP\n{100 * f}\nITEM: NUMBER OF ATOMS\n5\nITEM: BOX BOUNDS {box}\n"
        + f"ITEM: ATOMS {names}\n"
        + "".join(" ".join(map(str, rows(k + 1, X[f, k] - 100, f))) + " \n" for k in range(5))
        for f in frames
    )


TILTED = "xy xz yz pp pp pp\n0 50 10\n0 40 0\n-0.5 0.5 0"
DUMPS = {
    "wrapped": dump("id x y", lambda i, x, f: (i, *x % 40)),
    "images": dump("id x y ix iy", lambda i, x, f: (i, *x % 40, *x // 40)),
    "unwrapped": dump("id element xu yu", lambda i, x, f: (i, "C", *x)),
    "scaled": dump("id type xs ys zs", lambda i, x, f: (i, "fish", *x / 40 % 1, 0.5)),
    "tilted": dump("id xsu ysu", lambda i, x, f: (i, (x[0] - x[1] / 4) / 40, x[1] / 40), TILTED),
    "walls": dump("id xs ys", lambda i, x, f: (i, *x / 40 + 0.5), "ff ff pp\n-20 20\n-20 20\n0 1"),
    "at rest": dump("id x y vx vy", lambda i, x, f: (i, *x % 40, 0, 0)),
    "two runs": dump("id x y", lambda i, x, f: (i, *x % 40), frames=[*range(9), *range(8, 30)]),
}


@pytest.mark.parametrize("name", DUMPS)
def test_a_mill_across_the_seams_of_a_dump(tmp_path, name):
    (path := tmp_path / "mill.dump").write_text(DUMPS[name])
    result = observe(path, frame_rate=100)
    for row in result.history[1:-1]:
        assert (row["mean_radius"], row["angular_momentum"]) == pytest.approx((10, 1))
        assert row["mean_speed_sq"] == pytest.approx((10 * np.sin(TURN)) ** 2)
    assert len(result.warnings) == (name == "tilted")
    start = read_initial(path, frame=1200).position
    assert (start - start.mean(0)).norm(dim=1).tolist() == pytest.approx([10] * 5)


def test_a_dump_may_have_the_speed_1(tmp_path):
    text = dump("id x y vx vy", lambda i, x, f: (i, *x % 40, -x[1] / 10, x[0] / 10), frames=[3])
    (tmp_path / "dump").write_text(text)
    result = observe(tmp_path / "dump")
    assert (result.values["mean_speed_sq"], result.warnings) == (pytest.approx(1), [])


def test_the_clock_the_end_and_the_flaws_of_a_dump(tmp_path):
    def observed(text, **keys):
        (tmp_path / "dump").write_text(text)
        return observe(tmp_path / "dump", **keys)

    def moving(i, x, f):
        return i, *x % 40, -2 * TURN * x[1], 2 * TURN * x[0]

    timed, untimed = (observed(dump("id x y vx vy", moving, timed=k)) for k in (True, False))
    assert (timed.t, timed.warnings, untimed.t, untimed.warnings) == (14.5, [], 2900, [])
    assert "periods [40.0, 40.0], and is" in observed(DUMPS["wrapped"], period=50).warnings[0]
    assert "ends within step 2900" in observed(DUMPS["wrapped"][:-60]).warnings[0]
    without_ids = dump("type x y vx vy", lambda i, x, f: (1, *moving(i, x, f)[1:]), frames=[3])
    assert observed(without_ids).values["individuals"] == 5
    for text, words in {
        2 * DUMPS["wrapped"]: "begins anew at step 0",
        DUMPS["wrapped"].replace("ATOMS\n5", "ATOMS\n6", 1): "announces 6",
        dump("id x y", lambda i, x, f: (i, *x), TILTED): "tilted or changes",
        dump("x y", lambda i, x, f: x): "no individual with a position and a velocity",
    }.items():
        with pytest.raises(InputError, match=words):
            observed(text)


@pytest.mark.parametrize("kept_up", [False, True])
def test_gsd_repeats_no_velocity_or_image_that_was_written_once(tmp_path, kept_up):
    with hoomd.open(tmp_path / "mill.gsd", "w") as file:
        for f, x in enumerate(np.pad(X - 80, [(0, 0), (0, 0), (0, 1)])):
            frame = hoomd.Frame()
            frame.configuration.step, frame.configuration.box = 10 * f, [40, 40, 0, 0, 0, 0]
            frame.particles.N, frame.particles.position = 5, x - 40 * np.round(x / 40)
            if kept_up or not f:
                frame.particles.image = np.round(x / 40)
                frame.particles.velocity = np.cross([0, 0, 3], x - (20, 20, 0))
            file.append(frame)
    row = observe(tmp_path / "mill.gsd").history[20]
    assert (row["mean_radius"], row["angular_momentum"]) == pytest.approx((10, 1), rel=1e-5)
    assert row["mean_speed_sq"] == pytest.approx(900 if kept_up else np.sin(TURN) ** 2, rel=1e-4)


def test_gsd_says_what_to_install(tmp_path, monkeypatch):
    path = formats.gsd_file(tmp_path, X)
    monkeypatch.setitem(sys.modules, "gsd", None)
    with pytest.raises(InputError, match="pip install gsd"):
        observe(path)


def zipped(data):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("tracks.csv", data)
    return out.getvalue()


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    zipped,
    lambda k: pa.compress(k, "zstd", True),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_compressed_table_is_read_within_the_limit(tmp_path, monkeypatch, pack):
    data = formats.long_table(tmp_path, X).read_bytes()
    (path := tmp_path / "packed").write_bytes(pack(data))
    assert_frame(read_initial(path, frame=12))
    monkeypatch.setattr(compression, "_MOST_KEPT", 100)
    assert_frame(read_initial(path, frame=12))
    monkeypatch.setattr(compression, "MOST_BYTES", len(data) - 1)
    with pytest.raises(InputError, match="unpacks to over"):
        observe(path)
    monkeypatch.undo()
    path.write_bytes(pack(data)[:-40])
    with pytest.raises(InputError, match="truncated or damaged"):
        observe(path)


def test_an_hdf5_file_that_unpacks_to_too_much_is_refused(tmp_path):
    with h5py.File(tmp_path / "bomb.h5", "w") as file:
        file.create_dataset("trajectories", (10**7, 10**4, 2), float, compression="gzip")
    with pytest.raises(InputError, match="unpacks to over 500 MB"):
        observe(tmp_path / "bomb.h5")


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    with h5py.File(labels := formats.deeplabcut_hdf5(tmp_path, X), "r+") as file:
        file["tracks/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps([Trap()], 0))
    np.savez(tmp_path / "a_id0.npz", frame=[0], X=np.array([Trap()]), Y=[0])
    np.save(tmp_path / "with_gaps.npy", {"trajectories": Trap()})
    for path in labels, tmp_path / "a_id0.npz", tmp_path / "with_gaps.npy":
        with pytest.raises(InputError):
            observe(path)
    assert not (tmp_path / "sprung").exists()


def test_data_in_memory():
    frame, who = np.indices(X.shape[:2]).reshape(2, -1)
    table = pd.DataFrame(
        {"frame": frame, "id": who, "x": X[..., 0].ravel(), "y": X[..., 1].ravel()}
    )
    dated = table.assign(frame=pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(frame, "s"))
    for given in (
        *(X, X.tolist(), torch.tensor(X), np.ma.masked_invalid(GAPPED)),
        *(table, table.set_index(["frame", "id"]), table.set_index("frame", drop=False)),
        *(table.astype({"id": "category", "x": "Float64"}).assign(note=[{}] * len(table)),),
        *(table.to_records(index=False), pa.Table.from_pandas(table)),
        dated.rename(columns={"frame": "timestamp"}),
        table.assign(t=pd.to_timedelta(frame, "s")).drop(columns="frame"),
        table.pivot(index="frame", columns="id"),
    ):
        assert_frame(read_initial(given, frame=12))
    assert observe(np.ma.masked_greater(X, 109.99)).history[0]["individuals"] == 4
    with pytest.raises(InputError, match="the DataFrame, row 3: x is 'oops'"):
        observe(table.assign(x=["oops" if k == 3 else 1 for k in range(len(table))]))
    with pytest.raises(InputError, match="the DataFrame has no column y"):
        observe(table.drop(columns="y"))


def test_several_files_are_individuals_frames_or_parts(tmp_path, cli):
    def files(name, header, groups):
        (tmp_path / name).mkdir()
        for k, cells in enumerate(groups):
            values = (
                {"frame": f, "t": f / 4, "id": i, "x": X[f, i, 0], "y": X[f, i, 1]}
                for f, i in cells
            )
            rows = (",".join(str(each[key]) for key in header.split(",")) for each in values)
            (tmp_path / name / f"part_{k}.csv").write_text("\n".join([header, *rows]))
        return tmp_path / name

    cells = np.indices(X.shape[:2]).transpose(1, 2, 0)
    for folder in (
        files("individuals", "frame,x,y", cells.swapaxes(0, 1)),
        files("named", "frame,id,x,y", cells.swapaxes(0, 1)),
        files("frames", "id,x,y", cells[:, ::-1]),
        files(
            "parts", "frame,id,x,y", [cells[:12].reshape(-1, 2), cells[12:].reshape(-1, 2)[::-1]]
        ),
    ):
        assert_frame(read_initial(folder, frame=12))
        assert_frame(read_initial(list(folder.iterdir()), frame=12))
    assert_frame(read_initial(files("timed", "t,id,x,y", cells[::-1]), frame=3), v=4 * V)
    assert "individuals: 5" in cli("observe", *(tmp_path / "named").iterdir(), "frame_rate=2").out
    with pytest.raises(InputError, match="occurs twice in a frame"):
        observe(files("trials", "frame,id,x,y", [cells.reshape(-1, 2)] * 2))
    with pytest.raises(InputError, match="differ in having frames"):
        observe([tmp_path / "frames/part_0.csv", tmp_path / "named/part_0.csv"])
