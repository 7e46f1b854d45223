"""Recordings in the layouts that trackers write. Each holds the same three individuals."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, final, summary
from hypothesis import given, strategies as some

from swarmtorch import InputError, load, read_initial
from swarmtorch.storage.recordings.tracks import differences

FRAMES = np.arange(6)
START, SPEED = np.array([[0, 10], [20, 0], [-5, -7]]), np.array([[1, 0.5], [0, 2], [-1, 1]])
PULL = np.array([0.125, -0.25])
X = START + FRAMES[:, None, None] * SPEED + FRAMES[:, None, None] ** 2 * PULL / 2
V = SPEED + FRAMES[:, None, None] * PULL  # which central differences give exactly


def long(header, row, order=lambda cells: cells):
    cells = order([(f, i) for f in FRAMES for i in range(3)])
    lines = (
        row.format(
            n=n + 1,
            f=f,
            i=i,
            c="abc"[i],
            x=X[f, i, 0],
            y=X[f, i, 1],
            t=f / 2,
            u=V[f, i, 0],
            v=V[f, i, 1],
        )
        for n, (f, i) in enumerate(cells)
    )
    return "\n".join([header, *lines]) + "\n"


def wide(header, first="", places=X):
    rows = (first.format(f=f, t=f / 2) + ",".join(map(str, places[f].flat)) for f in FRAMES)
    return "\n".join([header, *rows]) + "\n"


def by_individual(cells):
    return sorted(cells, key=lambda cell: (cell[1], -cell[0]))


TRACKMATE = """LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME
Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame
,,,(quality),(pixel),(pixel),(pixel),(sec),"""

# With the factor on the velocities, which is 2 where a frame lasts half a unit of time.
LAYOUTS = {
    "plain": (long("frame,id,x,y", "{f},{i},{x},{y}"), 1),
    "trackpy": (long("frame,y,x,mass,frame,particle", "{f},{y},{x},9.5,{f},{i}"), 1),
    "pandas": (long(",frame,track,pos_x,pos_y", "{n},{f}.0,{i}.0,{x},{y}", by_individual), 1),
    "R": (long('"frame" "id" "x" "y"', '"{n}" {f} "fish {c}" {x} {y}'), 1),
    "TrackMate": (long(TRACKMATE, "ID{n},{n},{i},1.5,{x},{y},0.0,{t},{f}"), 2),
    "units": (
        long(
            "Trial 4\n\nframe\ttime\tid\tX (cm)\tY (cm)\n#\ts\t\tcm\tcm", "{f}\t{t}\t{c}\t{x}\t{y}"
        ),
        2,
    ),
    "excel": (
        long("Frame;Fish ID;X;Y", "{f};{c};{x};{y}").replace(".", ",") + ";;;\n;Total;9;9",
        1,
    ),
    "pedestrians": (long("# fps: 1\n# id frame x/cm y/cm", "{i} {f} {x} {y}", by_individual), 1),
    "dates": (long("frame,timestamp,id,x,y", "{f},2020-01-01T10:00:0{f}Z,{c},{x},{y}"), 1),
    "own velocities": (long("frame,x,y,vx,vy", "{f},{x},{y},{u},{v}"), 1),
    "wide": (wide("seconds,x1,y1,x2,y2,x3,y3", "{t},"), 2),
    "wide, bare": (wide("X1,Y1,X2,Y2,X3,Y3,\n-,-,-,-,-,-").replace(",", "\t"), 1),
    "wide, named": (wide(",ann_x,ann_y,bo_x,bo_y,cy_x,cy_y", "{f},"), 1),
}


@pytest.fixture
def read(tmp_path):
    def reading(text, **options):
        (tmp_path / "tracks.csv").write_text(text)
        return read_initial(tmp_path / "tracks.csv", **options)

    return reading


@pytest.mark.parametrize(("text", "rate"), LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_frame(read, text, rate):
    found = read(text, frame=3)
    np.testing.assert_array_equal(found.position, X[3])
    np.testing.assert_allclose(found.velocity, rate * V[3])
    assert len(found.remarks) == ("Total" in text)
    with pytest.raises(InputError, match="6 frames, from 0 to 5"):
        read(text)


def test_an_array_with_its_units_and_the_ends_of_its_tracks(tmp_path):
    np.save(tmp_path / "tracks.npy", X.astype(np.float32))
    for frame, pair in (0, X[:2]), (5, X[4:]):
        found = read_initial(tmp_path / "tracks.npy", frame=frame, frame_rate=30, length_unit=0.1)
        np.testing.assert_allclose(found.position, 0.1 * X[frame])
        np.testing.assert_allclose(found.velocity, 3 * (pair[1] - pair[0]))


def test_times_alone_name_the_frames_even_if_they_are_uneven(read):
    lines = long("time,id,x,y", "{t},{c},{x},{y}").splitlines()
    found = read("\n".join(line for line in lines if not line.startswith("1.0")), frame=1.5)
    np.testing.assert_allclose(found.velocity, 2 * V[3])


@pytest.mark.parametrize("gap", ["nan", "", "NA", "inf", "#N/A"])
def test_gaps_are_counted_and_never_differenced_across(read, gap):
    holed = X.astype(object)
    holed[3, 0] = holed[2, 1] = holed[4, 1] = holed[4, 2] = gap
    found = read(wide("x1,y1,x2,y2,x3,y3", places=holed), frame=3)
    np.testing.assert_allclose(found.velocity, [X[3, 2] - X[2, 2]])
    (remark,) = found.remarks
    assert "left out 2 of 3 individuals in frame 3: 1 for want of a position, and 1 for" in remark


def test_no_velocity_spans_two_identities(read):
    swapped = X.copy()
    swapped[4:, :2] = X[4:, 1::-1]
    found = read(wide("x1,y1,x2,y2,x3,y3", places=swapped), frame=3)
    np.testing.assert_allclose(found.velocity, [*(X[3] - X[2])[:2], V[3, 2]])
    assert ["2 steps are leaps" in each for each in found.remarks] == [True]
    # One individual ends where the next one's rows begin.
    found = read("frame,id,x,y\n0,a,0,0\n1,a,1,0\n2,b,2,1\n3,b,2,2\n1,,7,7\n2,,7,8", frame=1)
    assert found.velocity.tolist() == [[1, 0]]


@given(some.lists(some.booleans(), min_size=24, max_size=24), some.permutations(range(24)))
def test_straight_tracks_give_their_own_velocity_or_none(present, order):
    rows = np.array([k for k in order if present[k]] or [0])
    track, frame = np.divmod(rows, 8)
    x = START[track] + frame[:, None] * SPEED[track]
    velocity = differences(track, frame, frame.astype(float), x).velocity
    linked = [any(k + step in rows and (k + step) // 8 == k // 8 for step in (-1, 1)) for k in rows]
    np.testing.assert_allclose(velocity, np.where(np.c_[linked], SPEED[track], np.nan))


def test_velocities_that_disagree_with_the_tracks_are_kept_with_a_warning(read, logged):
    text = long("frame,id,x,y,vx,vy", "{f},{i},{x},{y},0.6,0.8")
    assert read(text, frame=3).velocity.tolist() == 3 * [[0.6, 0.8]]
    assert "unit headings" in logged.text
    np.testing.assert_allclose(read(text, frame=3, columns={"vx": "none"}).velocity, V[3])
    assert not read(long("frame,id,x,y,vx,vy", "{f},{i},{x},{y},{u},{v}"), frame=3).remarks


def test_columns_are_named_where_they_are_unknown_or_ambiguous(read):
    text = long("Bild,id,track,east (m),north (m)", "{f},{n},{i},{x},{y}")
    columns = {"frame": "Bild", "x": "east (m)", "y": "north"}
    with pytest.raises(InputError, match="no column x, y"):
        read(text, frame=3)
    with pytest.raises(InputError, match="each of id, track could be id"):
        read(text, frame=3, columns=columns)
    np.testing.assert_allclose(
        read(text, frame=3, columns=columns | {"id": "track"}).velocity, V[3]
    )


PLAIN = LAYOUTS["plain"][0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLAIN, {"frame": 9}, "initial.frame=9 is not in .* The nearest is 5"),
        (PLAIN, {"columns": {"id": "bird"}}, "no column bird"),
        (PLAIN, {"columns": {"name": "id"}}, "some of x, y"),
        (PLAIN + "6,0,1.5,oops\n", {}, "line 20: y is 'oops'"),
        (PLAIN + ",0,1.5,2\n", {}, "line 20: the value of frame is missing"),
        (PLAIN + "6,0,1\n", {}, "line 20: only 3 values"),
        ('frame,x,y,id\n6,1,2,"a\n7,1,2,a\n', {}, "never closed"),
        ('frame,id,x,y\n0,"a\nb",1,2\n1,c,?,2', {}, "line 4: x is '\\?'"),
        (long("frame,id,x,pos_x,y", "{f},{i},{x},{x},{y}"), {}, "each of x, pos_x could be x"),
        (long("frame,x,y", "{f},{x},{y}"), {}, "neither velocities nor a column of identities"),
        (long("frame,id,x,y", "{f},7,{x},{y}"), {}, "occurs twice in a frame"),
        (long("frame,t,id,x,y", "{f},0,{i},{x},{y}"), {}, "line 5: the time does not increase"),
        (long("frame,id,x1,y1,x2,y2", "{f},{i},{x},{y},{x},{y}"), {}, "no column x, y"),
        ("x,y\n1,2\n3,4", {}, "Give it the columns vx and vy"),
    ],
)
def test_a_flaw_is_named(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **{"frame": 3} | options)


def test_other_formats_are_told_what_to_export(tmp_path):
    np.save(tmp_path / "objects.npy", {"trajectories": X}, allow_pickle=True)
    np.save(tmp_path / "flat.npy", X[0])
    (tmp_path / "tracks.pkl").write_bytes(pickle.dumps(X))
    (tmp_path / "tracks.json").write_text('{"x": [1]}')
    with zipfile.ZipFile(tmp_path / "tracks.xlsx", "w") as file:
        file.writestr("sheet", "")
        file.writestr("styles", "")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="Export it as a CSV table"):
            read_initial(path, frame=0)


def test_a_run_starts_from_a_frame(cli):
    Path("tracks.csv").write_text(long("frame,who (a),x,y", "{f},{c},{x},{y}"))
    keys = ("initial.frame=3", "initial.columns.id=who (a)", "initial.length_unit=0.5")
    file = ("initial=file", "initial.path=tracks.csv")
    cli(*TINY, "model=particles", *file, *keys, "t_end=0", "hydra.run.dir=run")
    np.testing.assert_allclose(final("run").velocity, V[3] / 2)
    cli("resume=run", "t_end=1")
    assert "6 frames" in cli(*file, keys[1], status=2).err


@pytest.mark.slow
def test_an_observed_recording_is_a_run_beside_others(cli):
    t, radius = np.arange(40)[:, None], np.linspace(10, 30, 50)
    z = radius * np.exp(1j * (np.arange(50) * np.pi * 0.76 + t / radius)) + 700 + 0.001j * t
    z[7, 3] = np.nan
    np.save("mill.npy", np.stack([z.real, z.imag], -1))
    outcome = cli("observe", "mill.npy", "frame_rate=2", "--out", "seen", "frames=[5,30]")
    found, result = summary("seen"), load("seen")
    assert "single_mill" in outcome.out
    assert (found["state"], found["t"], len(found["warnings"])) == ("single_mill", 15, 1)
    assert found["diagnostics"]["mean_speed_sq"] == pytest.approx(4, rel=0.01)
    assert found["diagnostics"]["mean_radius"] == pytest.approx(20, rel=0.02)
    assert [row["individuals"] for row in result.history[:4]] == [50, 50, 49, 50]
    assert Path("seen/figures/overview.png").exists()
    assert "mill.npy" in result.plot().get_suptitle()

    start = ("initial=file", "initial.path=seen", "model=particles", "t_end=0", "dtype=float64")
    cli(*TINY, *start, "hydra.run.dir=run")
    for name, value in summary("run")["diagnostics"].items():
        assert name == "mill_distance" or value == pytest.approx(found["diagnostics"][name])
    assert "L2 to mill.npy" in cli("compare", "seen", "run").out
    assert "already holds" in cli("observe", "mill.npy", "--out", "seen", status=2).err
    assert "Did you mean frame_rate" in cli("observe", "mill.npy", "framerate=2", status=2).err
