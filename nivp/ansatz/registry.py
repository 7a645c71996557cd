"""The ansätze, by the name that `network.kind` and checkpoints use."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from nivp.ansatz.frame.settings import FRAME
from nivp.ansatz.mlp.settings import MLP
from nivp.ansatz.product.settings import PRODUCT
from nivp.ansatz.tensor_train.settings import TENSOR_TRAIN
from nivp.errors import StoreError

if TYPE_CHECKING:
    from nivp.ansatz.interface import Ansatz

KINDS = {
    "product": PRODUCT,
    "tensor_train": TENSOR_TRAIN,
    "frame": FRAME,
    "mlp": MLP,
}


def ansatz_of(kind: str) -> "Ansatz":
    if kind not in KINDS:
        raise StoreError(f"This version of nivp has no {kind!r} network. Install a newer one.")
    return resolve_name(KINDS[kind].ansatz)()


def readers(section: str, key: str) -> list[str]:
    """The kinds on which a setting has an effect."""
    return [name for name, kind in KINDS.items() if f"{section}.{key}" in kind.keys] or list(KINDS)
