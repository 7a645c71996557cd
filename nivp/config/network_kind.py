"""Which kind of network suits a problem, and why."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from nivp.ansatz.frame.gaussian import NARROW, frame_advantage, initial_covariance
from nivp.ansatz.mlp.paths.scope import advantage
from nivp.ansatz.mlp.settings import suits_paths
from nivp.ansatz.registry import KINDS
from nivp.ansatz.sizing import wavenumbers
from nivp.errors import InputError
from nivp.paths.axes import open_faces
from nivp.paths.faces import followed_axes
from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.shocks import kinking_axes
from nivp.problem.language.trees import jets
from nivp.problem.model import Pde
from nivp.settings import Network, Settings

# Times an axis's length: past it, a product network in three dimensions takes minutes.
MOST_WAVENUMBER = 10.0


class Choice(NamedTuple):
    kind: str
    reason: str


def suitable_kind(pde: Pde, keys: Collection[str] = ()) -> Choice:
    """`keys` are the settings that the user wrote, as "section.key"."""
    train, frame = KINDS["tensor_train"].keys, KINDS["frame"].keys
    if pde.region:
        return Choice("mlp", "it alone can hold a value on the curved edge of a `region`")
    if "network.max_rank" in keys:
        return Choice("tensor_train", "the config sets `network.max_rank`")
    if pde.dimension == 3 and _takes("tensor_train", pde) and _diffuses_in_a_wide_box(pde):
        return Choice(
            "tensor_train", "linear diffusion keeps the rank low, and a full grid would be large"
        )
    if pde.dimension == 3 and _takes("tensor_train", pde) and _spreads_smoothly(pde):
        return Choice(
            "tensor_train", "polynomials under the paths' spread need few functions an axis"
        )
    if pde.dimension > 1 and pde.smoothing(pde.end) and _takes("tensor_train", pde):
        return Choice("tensor_train", "its windows widen with a point mass as that spreads")
    if pde.dimension <= 3:
        return Choice("product", "in up to three dimensions a full grid is affordable")
    if suits_paths(pde, keys) and (reason := advantage(pde)):
        return Choice("mlp", reason)
    if pde.dimension == 4 and not _takes("tensor_train", pde) and _takes("product", pde):
        return Choice("product", "a train cannot take this problem")
    if _takes("frame", pde):
        if own := [key for key in keys if key in frame and key not in train]:
            return Choice("frame", f"the config sets `{own[0]}`, which a train does not read")
        if reason := frame_advantage(pde):
            return Choice("frame", reason)
        if _carries_a_narrow_bump(pde):
            return Choice("frame", "a flow carries a narrow bump, and this network moves with it")
    if not _takes("tensor_train", pde) and _takes("mlp", pde):
        return Choice("mlp", "a train cannot take this problem")
    return Choice("tensor_train", "above three dimensions only a low rank is affordable")


def _takes(kind: str, pde: Pde) -> bool:
    if KINDS[kind].unserved(pde):
        return False
    try:
        KINDS[kind].check(pde, Settings(network=Network(paths=suits_paths(pde))))
    except InputError:
        return False
    return KINDS[kind].keeps_fluxes or not pde.fluxes


def _spreads_smoothly(pde: Pde) -> bool:
    return bool(followed_axes(pde)) and not kinking_axes(pde)


def _carries_a_narrow_bump(pde: Pde) -> bool:
    """Whether a Gaussian that is narrow along every axis is transported, with no diffusion."""
    if len(pde.fields) > 1 or not pde.linear or any(len(axes) > 1 for _, axes in pde.partials):
        return False
    if (covariance := initial_covariance(pde)) is None:
        return False
    lengths = np.array([axis.high - axis.low for axis in pde.axes])
    return bool(np.all(np.sqrt(np.diag(covariance)) < NARROW * lengths))


def _diffuses_in_a_wide_box(pde: Pde) -> bool:
    diffuses = all((name, (k, k)) in pde.partials for name in pde.fields for k in range(3))
    # An integral over the whole box is one number, so as a coefficient it raises no rank.
    numbers = {name for name, own in pde.nonlocals.items() if not own.axes}
    slopes = [tree for (_, (of, _)), tree in pde.rate.jacobian.trees.items() if of in pde.fields]
    linear = all(symbol.field in numbers for tree in slopes for symbol in jets(tree))
    plain = not (pde.bounds or pde.walls) and numbers == pde.nonlocals.keys()
    if not (diffuses and linear and plain):
        return False
    # The margins beyond open faces widen the box.
    if not open_faces(pde) and max(wavenumbers(pde)) <= MOST_WAVENUMBER:
        return False
    features = find_features(pde)
    return not features.opaque and all(axis.smooth for axis in features.axes)
