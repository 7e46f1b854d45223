"""A mixture in the rest of the product: configs, files, starts, sweeps and refusals."""

import copy
import csv
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import own_code
import pytest
import torch
from helpers import QUIET, assert_same_run, events, final, summary

import swarmtorch as st

PREY, HUNTER = st.Swarm(A=0.2), st.FixedSpeedSwarm(0.8, 0.1)
SPECIES, SHARES = {"prey": PREY, "hunter": HUNTER}, {"prey": 0.75, "hunter": 0.25}
MIXTURE = st.Mixture(
    SPECIES,
    SHARES,
    {("prey", "hunter"): st.Morse(C_a=0, C_r=6, l_r=6)},
    {("hunter", "prey"): st.CuckerSmale(-0.2)},
)
SMALL = {"t_end": 1, "dt": 0.5, "grid": st.Grid(10, {"prey": 10, "hunter": 8}, 40, 2.5)}
TINY = (
    "+experiment=predator_prey",
    "grid.nx=10",
    "grid.nv={prey:10,hunter:8}",
    "dt=0.5",
    *QUIET[:2],
)
FIXED_BOX = ("grid.x_max=45", "grid.v_max=2.4")
COOLED = (
    "+species.prey.noise_factor._target_=own_code.cooling",
    "+alignments.hunter.prey=cucker_smale",
)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "model",
    [
        ("model=kinetic", *COOLED),
        ("model=particles", "model.n=3000", "model.mesh=32", "model.replicas=2", *COOLED),
        ("model=homogeneous", COOLED[1]),
    ],
)
def test_a_run_resumes_bit_for_bit(cli, tmp_path, model):
    shutil.copy(own_code.__file__, tmp_path)
    run = (*TINY, *FIXED_BOX, *model, "dt=0.125")
    cli(*run, "t_end=1", "hydra.run.dir=legs")
    cli("resume=legs", "t_end=2")
    cli(*run, "t_end=2", "hydra.run.dir=whole")
    assert_same_run("legs", "whole")
    assert summary("legs")["errors"] == summary("whole")["errors"]
    assert "cannot change on resume" in cli("resume=legs", "shares.prey=0.5", status=2).err


@pytest.mark.slow
def test_a_folder_has_each_species_and_the_whole(cli):
    out = cli(*TINY, "t_end=1", "output.figures=true", "hydra.run.dir=run").out
    assert "the whole" in out
    data, found = final("run"), summary("run")
    assert data["hunter.f"].dims == ("x", "y", "hunter.vx", "hunter.vy")
    assert (data["prey.rho"] + data["hunter.rho"]).values == pytest.approx(data.rho.values)
    assert found["diagnostics"]["hunter.mass"] == pytest.approx(0.2)
    assert found["errors"].keys() == found["diagnostics"].keys()
    assert {"density", "prey.density", "hunter.velocity"} <= {*events("run").Tags()["images"]}
    assert "diagnostics/prey.mean_radius" in events("run").Tags()["scalars"]
    assert len([*Path("run/figures").glob("overview*.png")]) == 3
    # The settled config is one that runs, and the folder starts the next run.
    shutil.copy("run/.hydra/settled.yaml", "again.yaml")
    cli("--config-dir=.", "--config-name=again", "output.figures=false", "hydra.run.dir=again")
    assert final("again").equals(data)
    cli(*TINY, "t_end=0", "initial=file", "initial.path=run", "hydra.run.dir=next")
    assert final("next")["hunter.rho"].values == pytest.approx(data["hunter.rho"].values, abs=1e-7)


@pytest.mark.slow
def test_a_sweep_varies_one_coupling(cli):
    cli(
        "-m",
        *TINY,
        *FIXED_BOX,
        QUIET[2],
        "t_end=2",
        "potentials.prey.hunter.C_r=0,60",
        "hydra.sweep.dir=sweep",
    )
    weak, strong = csv.DictReader(Path("sweep/sweep.csv").read_text().splitlines())
    assert float(strong["prey.mean_radius"]) > float(weak["prey.mean_radius"]) + 0.01


def test_one_swarm_keeps_its_files(tmp_path):
    st.simulate(
        PREY, folder=tmp_path, output={"figures": False}, **SMALL | {"grid": st.Grid(8, 8, 40, 2.5)}
    )
    assert not {"species", "shares", "potentials"} & summary(tmp_path)["config"].keys()
    assert not [name for name in final(tmp_path).variables if "." in name]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"model": "particles", "n": 300}])
def test_a_result_gives_its_species_and_starts_other_runs(tmp_path, keys):
    energy, run = {"energy": own_code.energy}, SMALL | keys
    first = st.simulate(
        MIXTURE, folder=tmp_path, output={"figures": False}, observables=energy, **run
    )
    assert first.values["energy"] == pytest.approx(first.values["mean_speed_sq"] / 2)
    assert first.values["hunter.energy"] == pytest.approx(0.32)
    loaded = st.load(tmp_path)
    assert loaded.swarm == MIXTURE
    assert loaded.of("hunter").swarm == HUNTER
    assert loaded.of("hunter").arrays["f"].equal(first.arrays["hunter.f"])
    assert loaded.plot().axes
    assert loaded.of("prey").plot().axes
    assert "prey.rho" in first.to_xarray()
    assert pickle.loads(pickle.dumps(first)).values == first.values
    radius, at_once = first.values["hunter.mean_radius"], run | {"t_end": 0}
    for start in loaded, st.read_initial(tmp_path), {"hunter": first, "prey": st.SingleMill()}:
        again = st.simulate(MIXTURE, start, **at_once)
        assert again.values["hunter.mean_radius"] == pytest.approx(radius, rel=1e-4)
    alone = st.simulate(HUNTER, first.of("hunter"), **keys, t_end=0)
    assert alone.values["mean_radius"] == pytest.approx(radius, rel=0.02)
    with pytest.raises(st.InputError, match=r"result\.of\(name\)"):
        st.simulate(HUNTER, first)


@pytest.mark.slow
def test_a_run_is_copied_and_refuses_another_mixture(tmp_path):
    def mixture(size):
        return replace(MIXTURE, potentials={("hunter", "prey"): lambda r: size * torch.exp(-r / 9)})

    run = st.Simulation(mixture(3), folder=tmp_path, output={"figures": False}, **SMALL)
    run.run(1)
    twin = copy.copy(st.Simulation(mixture(3), **SMALL))
    assert st.Simulation.resume(tmp_path, mixture(3)).run(2).values == twin.run(2).values
    halves = replace(mixture(3), shares=None)
    for other in mixture(4), halves, replace(mixture(3), alignments=None), PREY:
        with pytest.raises(st.InputError, match="cannot change on resume"):
            st.Simulation.resume(tmp_path, other)


def test_a_few_given_individuals_live_among_many_drawn_ones():
    starts = {"prey": st.SingleMill(), "hunter": (torch.randn(3, 2), torch.randn(3, 2))}
    arrays = st.simulate(MIXTURE, starts, model="particles", n=2600, mesh=32, **SMALL).arrays
    assert [len(arrays[f"{name}.position"]) for name in SPECIES] == [2600, 3]


class Lost(st.Force):
    def weights(self, crowd):
        return crowd.of("wolf").pair_force(torch.exp)


def run(species=SPECIES, start=None, model="kinetic", grid=SMALL["grid"], **keys):
    st.simulate(st.Mixture(species, **keys), start, model=model, **SMALL | {"grid": grid})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"potentials": {("prey", "wolf"): st.Morse()}}, "potentials names 'wolf'.* prey, hunter"),
        ({"alignments": {"prey": st.CuckerSmale()}}, "no pair of species"),
        ({"alignments": {("prey", "hunter"): st.Morse()}}, "For prey, from hunter: .* not a force"),
        ({"shares": {"prey": 0.5, "hunter": 0.4}}, r"prey 0.5, hunter 0.4\) add up to 0.9"),
        ({"shares": {"prey": 1}}, "none for hunter"),
        ({"shares": {"prey": 1.5, "hunter": -0.5}}, "shares.hunter=-0.5"),
        ({"start": {"prey": st.SingleMill()}}, "no start for hunter"),
        ({"start": dict.fromkeys(["prey", "hunter", "wolf"])}, "initial names 'wolf'"),
        ({"species": {"big fish": PREY}}, "'big fish' of a species is no plain word"),
        ({"species": SPECIES | {"hunter": st.Swarm(dim=3)}}, "hunter has dim=3"),
        ({"species": SPECIES | {"prey": st.Swarm(arena=st.Disc(9))}}, "prey has an arena"),
        (
            {"species": SPECIES | {"prey": st.Swarm(forces=Lost())}},
            "For prey: crowd.of names 'wolf'",
        ),
        (
            {"species": SPECIES | {"prey": st.Swarm(0.1, noise_factor=lambda c: -1)}},
            "For prey: noise_factor is -1",
        ),
        ({"grid": st.Grid(nv={"wolf": 8})}, "grid.nv names 'wolf'"),
        ({"model": "steady"}, "model=steady has no form for a mixture"),
    ],
)
def test_a_refusal_names_the_species(keys, words):
    with pytest.raises(st.InputError, match=words):
        run(**keys)


def test_one_swarm_has_no_other_species_and_no_negative_alignment():
    with pytest.raises(st.InputError, match="Put the swarm in a Mixture"):
        st.simulate(st.Swarm(forces=Lost()))
    with pytest.raises(st.InputError, match="Only between species"):
        st.Swarm(alignment=st.CuckerSmale(-1))


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("A=0.3", "as in species.prey.A"),
        ("A=0", "as in species.prey.A"),
        ("potential=none", "as in species.prey.potential"),
        ("alignment=vicsek", "as in species.prey.alignment"),
        ("species.prey.beta=1", "Write +species.prey.beta=1"),
        ("+species.prey.bta=1", "Did you mean species.prey.beta?"),
        ("species.hunter.A=-1", "For hunter: A=-1"),
        ("+species.hunter.speed=1", "For hunter: A=0.1 has no meaning"),
        ("species.hunter.potential=moose", "For hunter: potential=moose"),
        ("potentials.prey.hunter.l_r=0", "For prey, from hunter: potential.l_r=0"),
        ("+potentials.prey.wolf=morse", "potentials names 'wolf'"),
        ("shares.prey=0.9", "add up to 1.1"),
        ("initial.outer_radius=20", "initial is not read"),
        ("+study=mills", "no form for a mixture"),
    ],
)
def test_the_command_line_refuses(cli, override, words):
    assert words in cli("+experiment=predator_prey", override, status=2).err
