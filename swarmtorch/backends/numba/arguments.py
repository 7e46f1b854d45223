"""What the CPU kernels are given, as arrays and plain numbers."""

from typing import Any, NamedTuple

from swarmtorch.backends.numba.runtime import Array


class LineLayout(NamedTuple):
    """A `TransportPlan`, with the velocities in vectors, and those in groups.

    A group holds the mirror image of each of its velocities.
    """

    groups: Array  # the first vector of each, and then the number of vectors
    vectors: Array  # of each: its first velocity, its count, its least and its greatest shift
    held: Array  # [vector, lane], like the next four: 1 for a velocity, and 0 for padding
    shifts: Array
    fractions: Array
    mirror: Array  # the image's velocity
    mirror_lanes: Array  # the image's place among the lanes of the group
    ghost_rows: Array
    ghost_mirrored: Array
    limiter: int


class PlaneLayout(NamedTuple):
    """Where the cells of a velocity plane lie in its padded buffer.

    A column is a line of vectors. The last axis has columns only while it is swapped with the one
    before it, and then has that one's.
    """

    n: int
    row_starts: Array
    strides: Array
    columns: Array  # [axis, column]: where each starts
    squares: Array  # [square, 2]: where each square of vectors lies, and where a swap takes it
    open_faces: Array
    first_cell: int
    last_cell: int


class DriftTerms(NamedTuple):
    """The terms that depend on v, column by column, and the values of the others."""

    fields: Array  # [axis, field, (column, row, node or face, lane)]
    field_terms: Array  # [axis, field]: the term of each
    uniform: Array  # [axis, term]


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

    coefficients: Array  # [record, piece, power], in one or two records, after leading zeros
    shift: int
    first: int
    smallest: float
    largest: float


class Mesh(NamedTuple):
    """A `Lattice`, in the precision of the points."""

    origin: tuple[Any, ...]  # the first node; a tuple, so that the loops over axes unroll
    scale: Any  # nodes per unit of length
    last: Any  # the place of the last node, or on a torus that of the first one's image
    n: int
    torus: bool
