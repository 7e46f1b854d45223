"""The shapes of arenas, each known by its signed distance, which is negative inside."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from msgspec import Meta

from swarmtorch.errors import InputError
from swarmtorch.lazy import Tensor, torch
from swarmtorch.physics import polygons
from swarmtorch.physics.calculus import Field, is_tracked
from swarmtorch.physics.level_sets import checked_distance, probed_bounds
from swarmtorch.settings.discretisation import Coordinate, Coordinates
from swarmtorch.settings.keys import Positive, Settings, key

Image = Callable[[Tensor], Tensor]  # from offsets to their nearest images, on a torus
Sides = Annotated[
    tuple[Positive, ...],
    Meta(min_length=1, max_length=3, description="one for each axis, as in [30,10]"),
]
Vertices = Annotated[
    tuple[tuple[Coordinate, Coordinate], ...],
    Meta(min_length=3, description="three or more points, as in [[0,0],[6,0],[0,4]]"),
]


def everywhere(dim: int) -> Tensor:
    """The bounds of all space, as [low and high, axis]."""
    return torch.tensor([[-math.inf] * dim, [math.inf] * dim], dtype=torch.float64)


def _as_tuples(value: Any) -> Any:
    """Nested lists, arrays or tensors of numbers as nested tuples."""
    if is_tracked(value):
        raise InputError("An arena's walls carry no gradient. Detach its sizes and places.")
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(map(_as_tuples, value)) if isinstance(value, tuple | list) else value


class Shape(Settings, ABC):
    """A region of space. Shapes combine with `-`, `|` and `&`, and `~shape` is all outside it."""

    section = "arena"

    def __call__(self, x: Tensor) -> Tensor:
        """The signed distance from the wall at the places `x`, [..., axis]. It is < 0 inside."""
        return self.distance(x, lambda offsets: offsets)

    @abstractmethod
    def distance(self, x: Tensor, image: Image) -> Tensor:
        """The signed distance, in which each simple shape counts by its nearest `image`."""

    @abstractmethod
    def bounds(self, dim: int, inside: bool = True) -> Tensor:
        """A box around all that is inside, or else outside, as [low and high, axis]."""

    def simple_parts(self, inside: bool = True) -> Iterator[tuple["Simple", bool]]:
        """Yield the built-in shapes that this is made of, and whether each adds room."""
        yield from ()

    def __invert__(self) -> "Shape":
        return Outside(self)

    def __and__(self, other: Field) -> "Shape":
        return Intersection(self, as_shape(other))

    def __or__(self, other: Field) -> "Shape":
        return Union(self, as_shape(other))

    def __sub__(self, other: Field) -> "Shape":
        return self & ~as_shape(other)

    def __rsub__(self, other: Field) -> "Shape":
        return as_shape(other) - self

    __rand__, __ror__ = __and__, __or__


class Simple(Shape):
    """A built-in shape that is no combination of others."""

    def __post_init__(self) -> None:
        vars(self).update({name: _as_tuples(value) for name, value in vars(self).items()})
        super().__post_init__()

    @property
    @abstractmethod
    def width(self) -> float:
        """The diameter of the largest ball within it, or about that."""

    @abstractmethod
    def _corners(self, dim: int) -> Tensor:
        """The lowest and the highest corner of its box, or an `InputError` for a wrong `dim`."""

    def bounds(self, dim: int, inside: bool = True) -> Tensor:
        corners = self._corners(dim)
        return corners if inside else everywhere(dim)

    def simple_parts(self, inside: bool = True) -> Iterator[tuple["Simple", bool]]:
        yield self, inside

    def _per_axis(self, name: str, dim: int) -> Tensor:
        value = getattr(self, name) or 0.0
        if isinstance(value, tuple) and len(value) != dim:
            raise InputError(
                f"arena.{name}={list(value)} of a {type(self).__name__} does not suit dim={dim}. "
                "Give a number for each axis."
            )
        return torch.tensor(value, dtype=torch.float64).expand(dim)


@dataclass(frozen=True)
class Disc(Simple):
    """A round arena, as in `Swarm(arena=Disc(20) - Disc(4, centre=(4, 1)))`. In 3D it is a ball.

    Shapes combine with `-`, `|` and `&`, and `~shape` is all that lies outside it. `shape(x)` is
    the signed distance, which is negative inside.

    Args:
        radius: Its radius.
        centre: Its middle, by default the origin.
    """

    radius: Positive = key(40.0, "The disc's radius")
    centre: Coordinates | None = key(None, "The shape's middle; null is the origin")

    @property
    def width(self) -> float:
        return 2 * self.radius

    def distance(self, x: Tensor, image: Image) -> Tensor:
        return image(x - x.new_tensor(self.centre or 0.0)).norm(dim=-1) - self.radius

    def _corners(self, dim: int) -> Tensor:
        middle = self._per_axis("centre", dim)
        return torch.stack([middle - self.radius, middle + self.radius])


@dataclass(frozen=True)
class Rectangle(Simple):
    """An arena with walls along the axes, as in `Rectangle((30, 10), centre=(0, 5))`.

    Args:
        size: Its width from wall to wall: one for all axes, or one for each.
        centre: Its middle, by default the origin.
    """

    size: Positive | Sides = key(80.0, "The rectangle's width from wall to wall")
    centre: Coordinates | None = key(None, "The shape's middle; null is the origin")

    @property
    def width(self) -> float:
        return min(self.size) if isinstance(self.size, tuple) else self.size

    def distance(self, x: Tensor, image: Image) -> Tensor:
        beyond = image(x - x.new_tensor(self.centre or 0.0)).abs() - x.new_tensor(self.size) / 2
        return beyond.clamp_min(0).norm(dim=-1) + beyond.amax(-1).clamp_max(0)

    def _corners(self, dim: int) -> Tensor:
        middle, half = self._per_axis("centre", dim), self._per_axis("size", dim) / 2
        return torch.stack([middle - half, middle + half])


@dataclass(frozen=True)
class Polygon(Simple):
    """A plane arena with straight walls, as in `Polygon([(0, 0), (6, 0), (0, 4)])`.

    Args:
        vertices: Its corners in their order along the wall, either way round.
    """

    vertices: Vertices = key(
        ((-60.0, -35.0), (60.0, -35.0), (0.0, 70.0)), "The polygon's corners, in order"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        polygons.require_simple(self._points)

    @cached_property
    def _points(self) -> Tensor:
        points = torch.tensor(self.vertices, dtype=torch.float64, device="cpu")
        return points[(points != points.roll(1, 0)).any(1)]  # a corner may be named twice in a row

    @property
    def width(self) -> float:
        perimeter = (self._points - self._points.roll(1, 0)).norm(dim=1).sum()
        return float(4 * polygons.area(self._points) / perimeter)

    def distance(self, x: Tensor, image: Image) -> Tensor:
        middle = self._corners(2).mean(0)
        return polygons.distance(image(x - middle.to(x)), (self._points - middle).to(x))

    def _corners(self, dim: int) -> Tensor:
        if dim != 2:
            raise InputError(f"A Polygon has no form for dim={dim}. Use a Disc or a Rectangle.")
        return torch.stack(self._points.aminmax(dim=0))


@dataclass(frozen=True)
class SignedDistance(Shape):
    """The region where a user's `function` of x is negative."""

    function: Field = key(None, "A signed distance of your own", plugin=True)

    def distance(self, x: Tensor, image: Image) -> Tensor:
        return checked_distance(self.function, x)

    def bounds(self, dim: int, inside: bool = True) -> Tensor:
        return probed_bounds(self.function, dim, inside)


@dataclass(frozen=True)
class Combination(Shape):
    """A shape that is made of others, which a config may give as plain functions."""

    def __post_init__(self) -> None:
        vars(self).update({name: as_shape(part) for name, part in vars(self).items()})

    def simple_parts(self, inside: bool = True) -> Iterator[tuple[Simple, bool]]:
        for part in vars(self).values():
            yield from part.simple_parts(inside != isinstance(self, Outside))


@dataclass(frozen=True)
class Outside(Combination):
    """All that lies outside a shape: `~shape`."""

    shape: Shape = key(None, "The obstacle", plugin=True)

    def distance(self, x: Tensor, image: Image) -> Tensor:
        return -self.shape.distance(x, image)

    def bounds(self, dim: int, inside: bool = True) -> Tensor:
        return self.shape.bounds(dim, not inside)


@dataclass(frozen=True)
class Intersection(Combination):
    """All that lies in both shapes: `first & second`."""

    first: Shape = key(None, "One shape", plugin=True)
    second: Shape = key(None, "The other", plugin=True)

    def distance(self, x: Tensor, image: Image) -> Tensor:
        return self.first.distance(x, image).maximum(self.second.distance(x, image))

    def bounds(self, dim: int, inside: bool = True) -> Tensor:
        return _joint_bounds(
            self.first.bounds(dim, inside), self.second.bounds(dim, inside), inside
        )


@dataclass(frozen=True)
class Union(Combination):
    """All that lies in either shape: `first | second`."""

    first: Shape = key(None, "One shape", plugin=True)
    second: Shape = key(None, "The other", plugin=True)

    def distance(self, x: Tensor, image: Image) -> Tensor:
        return self.first.distance(x, image).minimum(self.second.distance(x, image))

    def bounds(self, dim: int, inside: bool = True) -> Tensor:
        boxes = self.first.bounds(dim, inside), self.second.bounds(dim, inside)
        return _joint_bounds(*boxes, shared=not inside)


def _joint_bounds(first: Tensor, second: Tensor, shared: bool) -> Tensor:
    """The box that two boxes share, or else the one around both."""
    least, most = first.minimum(second), first.maximum(second)
    return torch.stack([most[0], least[1]] if shared else [least[0], most[1]])


def as_shape(given: Any) -> Shape:
    """A shape as it is, or the shape of a signed distance."""
    if isinstance(given, Shape):
        return given
    if isinstance(given, type) or not callable(given):
        raise InputError(
            f"arena has {given!r}, which is not a shape. Give Disc(...), Rectangle(...), "
            "Polygon(...), a combination of them, or a function of x that is negative inside."
        )
    return SignedDistance(given)
