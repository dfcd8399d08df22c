"""Two checks of device handling that need no GPU. Neither shows that a GPU's results are right."""

import sys

import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode

FACTORIES = {
    getattr(torch, name)
    for name in (
        *("arange", "as_tensor", "empty", "eye", "full", "linspace", "logspace", "ones"),
        *("rand", "randint", "randn", "randperm", "tensor", "zeros"),
    )
}
OUT_OF_MEMORY = [
    torch.OutOfMemoryError("CUDA"),
    MemoryError(),
    RuntimeError("DefaultCPUAllocator: can't allocate memory"),
    RuntimeError("std::bad_alloc"),
    RuntimeError("CUDA error: out of memory"),
    RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
]


class ExplicitDevices(TorchFunctionMode):
    """Fails when riskbo's own code makes a tensor without saying on which device."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func in FACTORIES and kwargs.get("device") is None:
            caller = sys._getframe(1)
            if caller.f_globals.get("__name__", "").startswith("riskbo"):
                place = f"{caller.f_code.co_filename}:{caller.f_lineno}"
                raise AssertionError(f"torch.{func.__name__} without a device at {place}")
        return func(*args, **kwargs)


def fake_cuda():
    """A mode in which CUDA tensors hold no data. Mixing in a CPU tensor raises, as does
    branching on a value."""
    return FakeTensorMode()
