"""The formulas of one cell or face, written once for every backend.

They use arithmetic, `CONSTANTS` and the functions imported here, and nothing else, so that
Numba and Triton can compile this very code for their own vector types.
"""

from torch import Tensor, absolute, clamp, maximum, minimum, relu, where

UNLIMITED, MONOTONE, SMOOTH = range(3)
LIMITERS = {"none": UNLIMITED, "monotone": MONOTONE, "smooth": SMOOTH}
# A face carries at most this many times what an upwind flux would: see `keep_positive`.
STEEPEST_FACE = 4
Bounds = tuple[Tensor, Tensor]  # named, since Triton cannot read `tuple` in a parameter's type
FaceWeights = tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]


def bezier(a: Tensor, b: Tensor, c: Tensor, d: Tensor, t: Tensor, limiter: int) -> Tensor:
    """Evaluate the cubic through four equidistant values, at fraction `t` from b to c.

    In Bézier form it stays between its control points, so clamping those limits it. `monotone`
    clamps them between b and c. `smooth` leaves room where the slopes on both sides point to a
    strict extremum between b and c, which those of a step never do, and never goes below 0.
    """
    # Everything is measured from b, so that the rounding of the weights cannot scale the mass.
    rise, before, after = c - b, b - a, d - c
    near = (2 * before + 5 * rise - after) * (1 / 18)
    far = (before + 13 * rise - 2 * after) * (1 / 18)
    s = 1 - t
    if limiter != UNLIMITED:
        high = relu(rise)
        low = rise - high
        if limiter == SMOOTH:
            high = high + relu(minimum(before, -after)) * (1 / 3)
            low = maximum(low - relu(minimum(-before, after)) * (1 / 3), -b)
        near, far = clamp(near, low, high), clamp(far, low, high)
    change = 3 * s * s * t * near + 3 * s * t * t * far + t * t * t * rise
    if limiter != UNLIMITED:
        change = maximum(change, -b)  # in case rounding has taken the result below 0
    return b + change


def bounds_between(a: Tensor, b: Tensor, c: Tensor, d: Tensor, limiter: int) -> Bounds:
    """The least and the greatest value that the `limiter` of `bezier` allows between b and c."""
    low, high = minimum(b, c), maximum(b, c)
    if limiter == SMOOTH:
        low = relu(low - relu(minimum(a - b, d - c)) * (1 / 3))
        high = high + relu(minimum(b - a, c - d)) * (1 / 3)
    return low, high


def bezier_flux(a: Tensor, b: Tensor, c: Tensor, d: Tensor, e: Tensor, t: Tensor) -> Tensor:
    """The mass that c passes on to b, as five equidistant values move by a fraction `t` of a cell.

    It is a Bézier cubic in t, whose control points run from 0 to c. With z before a, b thus
    becomes the cubic from b to c that has the slopes of the quintic through z to e: its first
    inner control point is b + (3z − 30a − 20b + 60c − 15d + 2e)/180.
    """
    near, far = (1 - t) * (1 - t) * t * (1 / 60), (1 - t) * t * t * (1 / 60)
    outer = (2 * near + 3 * far) * e - (3 * near + 2 * far) * a - (13 * near + 27 * far) * d
    return outer + (27 * near + 13 * far) * b + (47 * near + 133 * far + t * t * t) * c


def bounded_flux(flux: Tensor, c: Tensor, t: Tensor, ahead: Bounds, behind: Bounds) -> Tensor:
    """Limit a `bezier_flux`, given the `bounds_between` c and its neighbour on either side.

    The part of c that leaves keeps within the bounds `ahead`, and the part that stays within those
    `behind`. So every new value lies within the bounds at its foot, and no mass is lost.
    """
    least = maximum(t * ahead[0], c - (1 - t) * behind[1])
    most = minimum(t * ahead[1], c - (1 - t) * behind[0])
    return minimum(maximum(flux, least), most)  # `clamp` would have no gradient where they meet


def keep_positive(flux: Tensor, courant: Tensor, below: Tensor, above: Tensor) -> Tensor:
    """Bound a flux between two cells: it runs with the drift, and takes no more than there is."""
    share = clamp(courant * STEEPEST_FACE, -1.0, 1.0)
    upwards = relu(share)
    return clamp(flux, (share - upwards) * above, upwards * below)


def van_leer_limiter(courant: Tensor, f0: Tensor, f1: Tensor, f2: Tensor, f3: Tensor) -> Tensor:
    """Half of van Leer's ϕ(θ), at the face between the middle two of four consecutive cells."""
    own, behind = f2 - f1, where(courant > 0, f1 - f0, f3 - f2)
    # ϕ = (θ + |θ|)/(1 + |θ|) with θ = behind/own jumps from 0 to 2 as `own` changes sign. A blur
    # over differences of 10⁻⁴·f keeps rounding from deciding that on a plateau. Products of two
    # values of f would underflow, so one factor of each is taken relative to `size`.
    size = absolute(f1 + f2) + 1e-25
    relative = own / size
    product = relu(relative * behind)
    return product / (relative * own + product + 2.5e-9 * size)


def limited_flux(
    courant: Tensor, half_phi: Tensor, f1: Tensor, f2: Tensor, g1: Tensor, g2: Tensor
) -> Tensor:
    """The flux between cells 1 and 2 under a limiter ϕ: F(face)·[f_up + ϕ·(f_LW − f_up)]·δ/h.

    f_up is the upwind value and f_LW the Lax–Wendroff value. g = F·f·δ/h for a step δ and a
    spacing h.
    """
    upwind, twice_lax_wendroff = where(courant > 0, f1, f2), f1 + f2 - (g2 - g1)
    return courant * (upwind + half_phi * (twice_lax_wendroff - (upwind + upwind)))


def van_leer_flux(
    courant: Tensor, f0: Tensor, f1: Tensor, f2: Tensor, f3: Tensor, g1: Tensor, g2: Tensor
) -> Tensor:
    """The `limited_flux` between the middle two of four cells, under van Leer's limiter."""
    return limited_flux(courant, van_leer_limiter(courant, f0, f1, f2, f3), f1, f2, g1, g2)


def fifth_order_flux(
    courant: Tensor,
    g: Tensor,
    first: Tensor,
    second: Tensor,
    third: Tensor,
    fourth_below: Tensor,
    fourth_above: Tensor,
) -> Tensor:
    """The amount that crosses the face between two cells in one step, to fifth order.

    `g` is F·f·δ/h in the lower cell. The later arguments are its central differences: the odd ones
    at the face, the second at the lower cell, and the fourth at both cells.

    Under a steady drift g is constant along characteristics, so the flux is the mean of its
    upwind quartic reconstruction over the stretch that crosses the face. In Newton's form only
    the last term knows the direction. It has no limiter, so smooth peaks keep their height.
    """
    fourth = where(courant > 0, fourth_below, fourth_above)
    higher = second + (0.5 - 0.25 * courant) * (third - (0.4 + 0.2 * courant) * fourth)
    return g + (0.5 - 0.5 * courant) * (first - (1 / 3 + courant * (1 / 3)) * higher)


def face_weights(
    a0: Tensor, a1: Tensor, a2: Tensor, a3: Tensor, a4: Tensor, a5: Tensor, diffusion: Tensor
) -> FaceWeights:
    """The weights of six cells in the flux a·f − D·∂f between the middle two.

    Given the cells' Courant numbers, a·f is taken upwind to order 5, and the slope to order 6.
    """
    lean = (a2 + a3) / (absolute(a2) + absolute(a3) + 1e-15)  # the sign of a, with no jump
    near, middle, far = diffusion * (49 / 36), diffusion * (5 / 36), diffusion * (1 / 90)
    return (
        a0 * (1 / 60 + lean * (1 / 60)) + far,
        a1 * (-8 / 60 - lean * (5 / 60)) - middle,
        a2 * (37 / 60 + lean * (10 / 60)) + near,
        a3 * (37 / 60 - lean * (10 / 60)) - near,
        a4 * (-8 / 60 + lean * (5 / 60)) + middle,
        a5 * (1 / 60 - lean * (1 / 60)) - far,
    )


def near_wall(
    weights: FaceWeights,
    below: Tensor,
    above: Tensor,
    diffusion: Tensor,
    wide: Tensor,
    lower: Tensor,
    upper: Tensor,
) -> FaceWeights:
    """The `face_weights` where `wide` is 1, and where it is 0 those of two cells, to order 2.

    `below` and `above` are the Courant numbers of those two, and `lower` and `upper` their factors.
    """
    least = maximum(diffusion, maximum(-below, above) * 0.5)  # that keeps f from oscillating
    return (
        wide * weights[0],
        wide * weights[1],
        wide * weights[2] + (1 - wide) * lower * (0.5 * below + least),
        wide * weights[3] + (1 - wide) * upper * (0.5 * above - least),
        wide * weights[4],
        wide * weights[5],
    )


def affordable_share(f: Tensor, below: Tensor, above: Tensor) -> Tensor:
    """The share of its outflow that a cell can pay, given the fluxes through its two faces."""
    return f / maximum(f, relu(above) + relu(-below) + 1e-30)


def paid_flux(flux: Tensor, lower: Tensor, upper: Tensor, both: Tensor) -> Tensor:
    """A flux, cut to the `affordable_share` of the cell that it leaves.

    It is rounded as coarsely as the sum of `both` cells. Otherwise the larger would drop what the
    smaller takes, which in a steady state adds up step by step.
    """
    return (flux * where(flux > 0, lower, upper) + both) - both


FORMULAS = (
    face_weights,
    near_wall,
    affordable_share,
    paid_flux,
    bezier,
    bounds_between,
    bezier_flux,
    bounded_flux,
    keep_positive,
    van_leer_limiter,
    limited_flux,
    van_leer_flux,
    fifth_order_flux,
)
CONSTANTS = {"UNLIMITED": UNLIMITED, "SMOOTH": SMOOTH, "STEEPEST_FACE": STEEPEST_FACE}
