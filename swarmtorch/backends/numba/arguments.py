"""What the CPU kernels are given, as arrays and plain numbers."""

from typing import NamedTuple

from swarmtorch.backends.numba.runtime import Array


class LineLayout(NamedTuple):
    """A `TransportPlan`, filled up to whole vectors of velocities."""

    shifts: Array
    spans: Array  # the least and the greatest shift in each vector
    fractions: Array
    mirror: Array
    ghost_rows: Array
    ghost_mirrored: Array
    limiter: int


class PlaneLayout(NamedTuple):
    """Where the cells of a velocity plane lie in its padded buffer."""

    row_starts: Array
    strides: Array
    open_faces: Array
    first_cell: int
    last_cell: int


class DriftTerms(NamedTuple):
    values: Array  # [term, part, cell], where an axis has two parts: its nodes, then its faces
    pairs: Array  # each part's terms other than 0, two by two, filled up with −1


class DriftStep(NamedTuple):
    terms: DriftTerms
    weights: Array
    substeps: Array
    duration: float
    van_leer: bool
    reverse: bool


class ExponentialStep(NamedTuple):
    enabled: bool
    transposed: Array
    bandwidth: int


class ImplicitStep(NamedTuple):
    enabled: bool
    fourier: float = 0.0
    smoothing: float = 0.0
    tolerance: float = 0.0
    max_iterations: int = 0
    tiny: float = 0.0


class Table(NamedTuple):
    """A `RadialTable`."""

    coefficients: Array
    shift: int
    first: int
    smallest: float
    largest: float
