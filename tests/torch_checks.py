"""PyTorch's function. `make test-torch` runs these."""

import numpy as np
import pytest
import torch
import whittle_rs as wr
from helpers import close, not_indexable, random_parts


def in_torch(P0, P1, r0, r1, q0, q1, discount):
    return wr.torch.whittle_index(P0, P1, r0, r1, q0=q0, q1=q1, discount=discount, normalize=True)


@pytest.mark.parametrize(("n", "batch"), [(1, ()), (4, ()), (3, (2, 2))])
def test_gradcheck(n, batch):
    arrays = random_parts(n, batch=batch)
    inputs = arrays | {
        "P0": random_parts(n, 5)["P0"],
        "q0": 0.2,
        "q1": np.full(n, 1.5),
        "discount": 0.8,
    }
    given = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in inputs.values()]
    assert torch.autograd.gradcheck(in_torch, given)
    close(in_torch(*given).detach().numpy(), wr.whittle_index(**inputs))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_the_dtype_is_kept_and_an_arm_without_an_index_adds_nothing(dtype):
    P0, P1, _, r1 = (
        torch.tensor(x, dtype=dtype, requires_grad=True) for x in not_indexable().values()
    )
    index = wr.torch.whittle_index(P0, P1, 0.0, r1, discount=[0.5, 0.99])
    (index**2).sum().backward()
    assert (
        index.dtype == r1.grad.dtype == dtype
        and index.device == r1.device
        and index[1].isnan().all()
    )
    arm = wr.Arm(**not_indexable(), discount=0.5)
    expected = wr.index_gradient(arm, 2 * wr.solve(arm).index)
    close(P1.grad.double().numpy(), expected.P1, 1e-5 if dtype == torch.float32 else 0.05)


def test_second_derivatives_and_bad_input_raise():
    P0, P1, r0, r1 = (torch.tensor(x, requires_grad=True) for x in random_parts(3).values())
    total = (wr.torch.whittle_index(P0, P1, r0, r1, discount=0.9) ** 2).sum()
    (first,) = torch.autograd.grad(total, P1, create_graph=True)
    with pytest.raises(RuntimeError, match="twice"):
        first.sum().backward()
    with pytest.raises(wr.ModelError, match="discount is 2"):
        wr.torch.whittle_index(P0, P1, r0, r1, discount=2)
