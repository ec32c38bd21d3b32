"""What the JAX and PyTorch functions share: their arguments, and the shapes of those."""

from collections.abc import Sequence

from .._arm.assemble import broadcast
from .._bridge import OWN_AXES
from .._errors import ModelError

Shape = tuple[int, ...]

# The inputs that have derivatives, and then the masks, in the order that the core takes them.
INPUTS = ("P0", "P1", "r0", "r1", "q0", "q1", "discount")
MASKS = ("can_rest", "can_act")

NO_SECOND_DERIVATIVE = "whittle_index has first derivatives only; it cannot be differentiated twice"


def aligned_shapes(given: Sequence[Sequence[int]]) -> list[Shape]:
    """Returns the shapes of the nine inputs, with a length of 1 for every axis that one
    leaves out.
    """
    shapes = [tuple(shape) for shape in given]
    n = shapes[0][-1] if shapes[0] else 0
    leading = {}
    for name, shape, axes in zip(INPUTS + MASKS, shapes, OWN_AXES, strict=True):
        split = max(len(shape) - axes, 0)
        if not n or (shape[split:] != (n,) * axes and (axes == 2 or shape)):
            own = ", ".join([str(n or "n")] * axes)
            raise ModelError(
                f"{name} has shape {shape}; it must be (..., {own}){', or a scalar' * (axes == 1)}",
                argument=name,
            )
        leading[name] = shape[:split]
    rank = max(map(len, leading.values()))
    aligned = [padded(shape, rank + axes) for shape, axes in zip(shapes, OWN_AXES, strict=True)]
    # A compiler's sizes may be symbols. numpy would fix their values, so it only words the error.
    batch = index_shape(aligned)[:-1]
    for shape in aligned:
        if any(own != 1 and own != size for own, size in zip(shape, batch, strict=False)):
            broadcast(leading)
    return aligned


def padded(shape: Shape, rank: int) -> Shape:
    return (1,) * (rank - len(shape)) + shape


def index_shape(aligned: Sequence[Sequence[int]]) -> Shape:
    """The shape of the index, for arrays that all begin with the batch's axes, `P0` first."""
    *batch, n, _ = aligned[0]
    for shape in aligned:
        batch = [own if size == 1 else size for size, own in zip(batch, shape, strict=False)]
    return (*batch, n)


def refuse_complex(name: str, dtype: object) -> ModelError:
    return ModelError(f"{name} has dtype {dtype}; it must be real", argument=name)
