"""The kinds of network, by the name that settings and snapshots use."""

from nivp.ansatz.interface import Ansatz


def ansatz_of(kind: str) -> Ansatz:
    """Imported on demand, because Flax and Optax add a second to every job that loads them."""
    if kind == "product":
        from nivp.ansatz.product.ansatz import ProductAnsatz

        return ProductAnsatz()
    if kind == "frame":
        from nivp.ansatz.frame.ansatz import FrameAnsatz

        return FrameAnsatz()
    from nivp.ansatz.mlp.ansatz import MlpAnsatz

    return MlpAnsatz()
