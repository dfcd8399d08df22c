"""The emulated device catches what CUDA would, allows what it would, and counts rightly."""

import copy

import pytest
import torch

from benchmarks.emulated_device import DeviceError

pytestmark = [pytest.mark.cuda, pytest.mark.usefixtures("counted")]

MISTAKES = {
    "arithmetic": lambda x: x + torch.ones(3),
    "joining": lambda x: torch.cat([x, torch.ones(3)]),
    "stacking a scalar": lambda x: torch.stack([x[0], torch.tensor(1.0)]),
    "a product": lambda x: torch.eye(3) @ x,
    "a mask": lambda x: x.where(torch.ones(3, dtype=torch.bool), 0),
    "gathering": lambda x: x.gather(0, torch.tensor([0])),
    "selecting": lambda x: x.index_select(0, torch.tensor([0])),
    "indexing the host": lambda x: torch.ones(3)[x.long() * 0],
    "adding into the host": lambda x: torch.zeros(()).add_(x[0]),
    "clamping": lambda x: x.clamp(min=torch.tensor(0.0)),
    "a product of integers": lambda x: x.long() @ x.long(),
    "the host's generator": lambda x: torch.rand(3, device=x.device, generator=torch.Generator()),
    "the device's generator": lambda x: torch.rand(3, generator=torch.Generator(x.device)),
}


@pytest.fixture
def x(gpu):
    return torch.tensor([1.0, 2.0, 4.0], device=gpu)


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_raises_and_no_fallback_hides_it(name, x):
    with pytest.raises(DeviceError) as raised:
        MISTAKES[name](x)
    assert not isinstance(raised.value, Exception)


def test_numpy_cannot_read_it(x):
    with pytest.raises(TypeError, match=r"Tensor\.cpu"):
        x.numpy()


def test_what_cuda_allows_gives_the_cpus_answer(x):
    def work(x):
        x = x.clone().requires_grad_()
        y = (x * torch.tensor(2.0))[torch.tensor([2, 0, 1])].where(x > 1, 0.1) % 5
        y[0] = 3
        factor = torch.linalg.cholesky(x.outer(x) + y.diag())
        noise = torch.rand(3, device=x.device, generator=torch.Generator(x.device).manual_seed(0))
        return torch.autograd.grad((factor @ noise).sum(), x)[0]

    assert work(x).device == x.device
    assert work(x).tolist() == work(x.cpu()).tolist()


def test_views_share_memory_and_copies_do_not(x):
    view, (copied, its_view) = x[1:], copy.deepcopy([x, x[1:]])
    x.mul_(2), copied.neg_()
    assert (view.tolist(), its_view.tolist()) == ([4, 8], [-2, -4])


def test_it_counts_calls_waits_and_uploads(x, counted):
    with counted() as counts:
        draws = torch.rand(3) * 2  # the host's own work
        total = (x + draws.to(x)).view(3, 1).sum()
    assert counts == {"calls": 2, "uploads": 1}
    with counted() as counts:
        float(total), x[x > 0], x.tolist(), draws.tolist()
    assert counts["waits"] == 3


@pytest.mark.parametrize(("places", "unordered"), [([0, 1, 1], 0), ([1, 1, 1], 1)])
def test_it_counts_sums_whose_order_matters(x, counted, places, unordered):
    with counted() as counts:
        x.new_zeros(2).index_add(0, torch.tensor(places, device=x.device), x)
    assert counts["unordered_sums"] == unordered
