"""A second torch device, which computes on the CPU and keeps to CUDA's rules about devices.

After `install()`, `device="emulated"` works as `device="cuda"` would. Each operation checks where
its arguments live, is counted, and then runs on the host's view of the same memory. So it finds
tensors on the wrong device, and shows what a GPU would be asked to do. It says nothing of a GPU's
speed or rounding.

Installing cannot be undone, so it belongs in a process of its own. It rests on private hooks of
torch for backends that are written in Python, and is tested with the torch of constraints.txt.
"""

import copy
import functools
from collections import Counter
from contextlib import contextmanager

import torch
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

NAME = "emulated"

# The host waits for these, since it needs their result or its shape.
_WAITS = {
    *("_local_scalar_dense", "equal", "_linalg_check_errors", "_linalg_eigh", "_linalg_svd"),
    *("nonzero", "masked_select", "bincount", "repeat_interleave"),
    *("_unique", "_unique2", "unique_dim", "unique_consecutive"),
}
# These only set memory aside, or read it.
_NO_CALL = {"empty", "empty_strided", "resize_", "_local_scalar_dense"}
# Besides elementwise arithmetic, these take a single number that is held on the host.
_TAKE_HOST_SCALARS = {"fill_", "masked_fill_", "index_fill_", "_index_put_impl_", "floor_divide"}
_INDEXING = {"index", "_index_put_impl_"}
_MATRIX_PRODUCTS = {"mm", "bmm", "mv", "dot", "addmm", "addmv", "baddbmm"}
# CUDA adds these terms in whatever order its threads finish.
_ATOMIC_SUMS = {"index_add", "index_add_", "scatter_add", "scatter_add_"}
_RANDOM_FUNCTIONS = (
    *("rand", "randn", "randint", "randperm"),
    *("bernoulli", "binomial", "multinomial", "normal", "poisson"),
)

_HOST_KEYS = torch._C.DispatchKeySet(torch._C.DispatchKey.CPU)
_HostGenerator = torch.Generator
_device_generators = {}  # by their C++ address, since kernels get other Python objects
_totals = Counter()


class DeviceError(BaseException):
    """CUDA would raise here. It is no `Exception`, so that no fallback can hide it."""


@contextmanager
def counted():
    """Yields a Counter that is filled on leaving.

    `calls` are operations on the device, views aside. `waits` are reads by the host, and `uploads`
    copies the other way. `unordered_sums` are sums that CUDA would not repeat bit for bit.
    """
    before, counts = _totals.copy(), Counter()
    yield counts
    counts.update(_totals - before)


@functools.cache
def install():
    """Make the device available. The kernels last as long as the library that this returns."""
    _setup_privateuseone_for_python_backend(NAME)
    backend = getattr(torch, NAME)  # it shares the host's global generator
    backend.get_rng_state = lambda device=None: torch.get_rng_state()
    backend.set_rng_state = lambda state, device=None: None

    library = torch.library.Library("aten", "IMPL")
    for operation in _primitive_operations():
        if operation.is_view or operation.overloadpacket.__name__ in ("set_", "is_set_to"):
            kernel = functools.partial(operation.redispatch, _HOST_KEYS)  # these read no memory
        else:
            kernel = _Kernel(operation)
        library.impl(operation, kernel, "PrivateUse1")

    torch.Generator = _Generator
    for name in _RANDOM_FUNCTIONS:
        setattr(torch, name, _refusing_device_generators(getattr(torch, name)))
    torch.UntypedStorage.__deepcopy__ = _copied_storage
    return library


def _primitive_operations():
    """Those that the CPU has its own code for. torch builds the rest from them."""
    has_kernel = torch._C._dispatch_has_kernel_for_dispatch_key
    for full_name in torch._C._dispatch_get_all_op_names():
        space, _, name = full_name.partition("::")
        name, _, overload = name.partition(".")
        is_primitive = has_kernel(full_name, "CPU") or name in ("copy_", "_linalg_check_errors")
        if (
            space == "aten"
            and is_primitive
            and not has_kernel(full_name, "CompositeImplicitAutograd")
        ):
            yield getattr(getattr(torch.ops.aten, name), overload or "default")


def _device_storage(host):
    device = torch.device(NAME, 0)
    storage = torch._C._construct_storage_from_data_pointer(host.data_ptr(), device, host.nbytes())
    storage.on_host = host  # which owns the memory
    return storage


def _copied_storage(storage, memo):
    if not hasattr(storage, "on_host"):
        return memo.setdefault(("storage", storage._cdata), storage.clone())
    return _device_storage(copy.deepcopy(storage.on_host, memo))


def _host_view(tensor):
    layout = tensor.storage_offset(), tensor.shape, tensor.stride()
    view = torch.empty(0, dtype=tensor.dtype, device="cpu")
    return view.set_(tensor.untyped_storage().on_host, *layout)


def _device_view(tensor, target=None):
    """The host's `tensor` as one on the device: `target`, or a new one."""
    if target is None:
        target = torch._C._acc.create_empty_tensor((0,), tensor.dtype)
    layout = tensor.storage_offset(), tensor.shape, tensor.stride()
    torch.ops.aten.set_.source_Storage_storage_offset.redispatch(
        _HOST_KEYS, target, _device_storage(tensor.untyped_storage()), *layout
    )
    return target


class _Kernel:
    def __init__(self, operation):
        self.operation, self.name = operation, operation.overloadpacket.__name__
        is_arithmetic = torch.Tag.pointwise in operation.tags and "clamp" not in self.name
        self.takes_host_scalars = is_arithmetic or self.name in _TAKE_HOST_SCALARS
        # torch hands over a number in a tensor's place as a number, which few operations take back.
        takes_numbers = torch._C._should_allow_numbers_as_tensors(self.name)
        self.tensor_places = [
            place
            for place, argument in enumerate(operation._schema.arguments)
            if isinstance(argument.type, torch.TensorType) and not takes_numbers
        ]

    def __call__(self, *arguments, **options):
        originals, strays = {}, []

        def to_host(item):
            if isinstance(item, list | tuple):
                return list(map(to_host, item))
            if isinstance(item, _HostGenerator) and item._cdata not in _device_generators:
                raise DeviceError(f"{self.operation} on the device got a generator of the CPU.")
            if not isinstance(item, torch.Tensor):
                return "cpu" if isinstance(item, torch.device) else item
            if item.is_cpu:
                strays.append(item)
                view = item
            else:
                view = _host_view(item)
            originals[id(view)] = item
            return view

        def to_device(item):
            if isinstance(item, list | tuple):
                return type(item)(map(to_device, item))
            if not isinstance(item, torch.Tensor):
                return item
            original = originals.get(id(item))  # of a result in place, which may have a new shape
            return item if original is item else _device_view(item, original)

        on_host = to_host(arguments)
        named = {name: to_host(item) for name, item in options.items()}
        self._check(arguments, options, strays)
        self._count(arguments, on_host, strays)
        for place in self.tensor_places:
            if place < len(on_host) and isinstance(number := on_host[place], int | float):
                other = next(filter(torch.is_tensor, reversed(on_host)))
                on_host[place] = torch.scalar_tensor(number, dtype=torch.result_type(other, number))
        return to_device(self.operation(*on_host, **named))

    def _check(self, arguments, options, strays):
        if self.name in _MATRIX_PRODUCTS and not arguments[0].is_floating_point():
            raise DeviceError(f"CUDA has no {self.name} of {arguments[0].dtype}.")
        for stray in strays if self.name != "copy_" else ():
            is_index = self.name in _INDEXING and any(stray is index for index in arguments[1])
            is_written = stray is (arguments[0] if self.name[-1] == "_" else options.get("out"))
            if is_written or not (is_index or (self.takes_host_scalars and stray.ndim == 0)):
                shape = tuple(stray.shape)
                raise DeviceError(f"{self.operation} got a CPU tensor {shape} beside the device's.")

    def _count(self, arguments, on_host, strays):
        if self.name == "copy_" and strays:
            _totals["waits" if arguments[0].is_cpu else "uploads"] += 1
            return
        _totals["calls"] += self.name not in _NO_CALL
        _totals["waits"] += self.name in _WAITS
        if self.name in _INDEXING:
            indices = [index for index in arguments[1] if index is not None]
            masks = [index for index in indices if index.dtype == torch.bool and not index.is_cpu]
            is_fill = self.name != "index" and len(indices) == 1 and arguments[2].ndim == 0
            _totals["waits"] += bool(masks) and not is_fill
            _totals["uploads"] += sum(index.is_cpu for index in indices)
        if self.name in _ATOMIC_SUMS and arguments[0].is_floating_point():
            total, axis, index, terms = on_host[:4]
            add = getattr(torch, self.name.removesuffix("_"))
            # Two terms have the same sum in either order.
            _totals["unordered_sums"] += bool(
                (add((total != 0) * 1, axis, index, (terms != 0) * 1) > 2).any()
            )


class _AnyGenerator(type(_HostGenerator)):
    def __instancecheck__(cls, item):
        return isinstance(item, _HostGenerator)


class _Generator(_HostGenerator, metaclass=_AnyGenerator):
    """A backend in Python cannot make generators, so the device's are marked ones of the CPU."""

    def __new__(cls, device="cpu"):
        generator = super().__new__(cls)
        if torch.device(device).type == NAME:
            _device_generators[generator._cdata] = generator
        return generator

    def __init__(self, device="cpu"):
        pass

    @property
    def device(self):
        return torch.device(NAME, 0) if self._cdata in _device_generators else super().device


def _refusing_device_generators(function):
    """No kernel of the device sees a draw on the CPU, so that is checked from outside."""

    @functools.wraps(function)
    def draw(*arguments, **options):
        drawn, generator = function(*arguments, **options), options.get("generator")
        if drawn.is_cpu and generator is not None and generator._cdata in _device_generators:
            raise DeviceError(
                f"torch.{function.__name__} on the CPU got a generator of the device."
            )
        return drawn

    return draw
