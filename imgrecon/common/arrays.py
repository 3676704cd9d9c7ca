"""Other libraries' arrays, recognised without importing those libraries."""

from typing import Any

_TORCH_TYPES_IN_NUMPY = ("torch.float16", "torch.float32", "torch.float64")


def as_numpy(array: Any) -> Any:
    """A torch tensor's values, from any device. All else stays as it is, for `np.asarray`."""
    if not (hasattr(array, "detach") and hasattr(array, "is_floating_point")):
        return array
    if array.is_floating_point() and str(array.dtype) not in _TORCH_TYPES_IN_NUMPY:
        array = array.float()  # which holds bfloat16 exactly
    return array.numpy(force=True)
