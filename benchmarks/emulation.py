"""Count what a GPU would be asked to do, on a CPU. The counts say nothing of its speed."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

# Tables of sizes by device. Without their entry for the CPU, a GPU's sizes apply.
_SIZES = (
    "riskbo._runtime._CHUNK",
    "riskbo._search.search._SCREENING_WORK",
    "riskbo.acquisition._acquisitions._BUNDLE",
)
# The host needs the result of these, or its shape.
_READS = {
    *("_local_scalar_dense", "equal", "nonzero", "masked_select", "_linalg_check_errors"),
    *("_unique2", "unique_dim", "_linalg_eigh"),
}
_DOWNLOADS = {"cpu", "tolist", "numpy"}


@contextmanager
def emulated_device() -> Iterator[Counter]:
    """Yields the counts so far of `calls`, `waits` and `uploads`.

    A call is an operation on the device other than a view. A wait is a value or a shape that
    the host reads, and an upload is a copy the other way. A tensor is the host's if it was
    made with `device="cpu"` or from NumPy, or only from such tensors.
    """

    def from_numpy(array, original=torch.from_numpy):
        tensor = original(array)
        tensor.on_host = True
        return tensor

    with ExitStack() as stack:
        for table in _SIZES:
            stack.enter_context(mock.patch.dict(table, clear=True))
        stack.enter_context(mock.patch.object(torch.Tensor, "is_cpu", False))
        stack.enter_context(mock.patch.object(torch, "from_numpy", from_numpy))
        operations = stack.enter_context(_Operations())
        stack.enter_context(_Places(operations))
        yield operations.counts


class _Operations(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.counts, self.on_host = Counter(calls=0, waits=0, uploads=0), False

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if not self.on_host and not func.is_view:
            name = func.overloadpacket.__name__
            by_mask = name.startswith("index") and any(
                getattr(index, "dtype", None) == torch.bool for index in tree_leaves(args[1])
            )
            self.counts["calls"] += 1
            self.counts["waits"] += name in _READS or by_mask
        return func(*args, **(kwargs or {}))


class _Places(TorchFunctionMode):
    def __init__(self, operations: _Operations) -> None:
        super().__init__()
        self.operations = operations

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name, operations = kwargs or {}, getattr(func, "__name__", ""), self.operations
        inputs = [hasattr(t, "on_host") for t in tree_leaves(args) if torch.is_tensor(t)]
        on_host = kwargs.get("device") == "cpu" or (bool(inputs) and all(inputs))
        is_upload = name == "new_tensor" and not on_host
        is_upload |= name == "to" and inputs[0] and not isinstance(args[-1], torch.dtype)
        operations.counts["uploads"] += is_upload
        operations.counts["waits"] += name in _DOWNLOADS and not on_host
        operations.on_host = on_host and not is_upload
        result = func(*args, **kwargs)
        if is_upload or name == "cpu":  # here, both would give back the same tensor
            result = result.view_as(result)
        if operations.on_host or name == "cpu":
            for tensor in filter(torch.is_tensor, tree_leaves(result)):
                tensor.on_host = True
        operations.on_host = False
        return result
