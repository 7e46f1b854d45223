"""The arguments of the CPU kernels, as named tuples of arrays and plain numbers."""

from typing import Any, NamedTuple

from swarmtorch.backends.numba.runtime import Array


class LineLayout(NamedTuple):
    """A `TransportPlan` for the kernel, with velocities packed in vectors and vectors in groups.

    A group holds the mirror image of each of its velocities.
    """

    groups: Array  # the first vector of each group, and then the number of vectors
    vectors: Array  # a row for each: first velocity, count, least shift, greatest shift
    held: Array  # [vector, lane], like the next four: 1 for a velocity, and 0 for padding
    shifts: Array
    fractions: Array
    mirror: Array  # the index of the mirrored velocity
    mirror_lanes: Array  # the mirrored velocity's place among the lanes of the group
    ghost_rows: Array
    ghost_mirrored: Array
    limiter: int
    conservative: bool


class PlaneLayout(NamedTuple):
    """The positions of a velocity plane's cells in its padded buffer.

    A plane is the whole velocity lattice at one point of space, and a column is a line of vectors
    along one axis. The vectors themselves lie along the last axis. So that axis has columns only
    while it is swapped with the one before it, and then uses that one's.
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
    """The drift's terms: those that depend on v, column by column, and the constant ones."""

    fields: Array  # [axis, field, (column, row, node or face, lane)]
    field_terms: Array  # [axis, field]: the term of each
    uniform: Array  # [axis, term]


class DriftStep(NamedTuple):
    """The drift of a `VelocityStep`, in the form that the kernel takes."""

    terms: DriftTerms
    weights: Array
    substeps: Array
    duration: float
    van_leer: bool
    reverse: bool


class ExponentialStep(NamedTuple):
    """An `Exponential` diffusion step for the kernel, which skips it unless it is `enabled`."""

    enabled: bool
    transposed: Array  # the matrix, row by row. Each of its n rows ends in `ROWS_AHEAD` zeros
    bandwidth: int
    spreads: Array  # those of a `LocalExponential`, which take the place of the matrix


class ImplicitStep(NamedTuple):
    """An `Implicit` diffusion step for the kernel, which skips it unless it is `enabled`."""

    enabled: bool
    fourier: Array  # for each point, or one for all; and so is the next
    smoothing: Array
    tolerance: float = 0.0
    max_iterations: int = 0
    tiny: float = 0.0


class Table(NamedTuple):
    """A `RadialTable`, in the form that the kernel takes."""

    coefficients: Array  # [record, piece, power], in one or two records, after leading zeros
    shift: int
    first: int
    smallest: float
    largest: float


class Mesh(NamedTuple):
    """A `Lattice` for the kernels, in the precision of the points.

    Each part is a tuple over the axes, so that the loops over them unroll.
    """

    origin: tuple[Any, ...]  # the first node
    scale: tuple[Any, ...]  # nodes per unit of length
    last: tuple[Any, ...]  # the place of the last node, or on a torus that of the first one's image
    n: tuple[int, ...]
    torus: tuple[bool, ...]
