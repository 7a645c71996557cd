import jax
import numpy as np

import nivp


def test_the_caller_may_name_a_platform_as_the_default_device(rod):
    with jax.default_device("cpu"):
        solution = nivp.solve(rod()["problem"], preset="quick", network={"kind": "tensor_train"})
    assert np.isfinite(solution([0.5], solution.times[-1])["u"]).all()
