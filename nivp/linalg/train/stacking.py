"""Several trains as one, in which one core holds them side by side (a block train; Dolgov,
Khoromskij, Oseledets and Savostyanov 2014). Its node i of train f has the index i F + f."""

from collections.abc import Sequence

import numpy as np

from nivp.linalg.train.algebra import Measure, Train, add


def share_cores(trains: Sequence[Train], joint: int) -> bool:
    """Whether the trains differ in no core but the `joint` one."""
    return all(
        np.array_equal(a, b)
        for train in trains[1:]
        for k, (a, b) in enumerate(zip(trains[0], train, strict=True))
        if k != joint
    )


def stacked(trains: Sequence[Train], joint: int) -> Train:
    """Trains that share all their other cores keep their ranks. Otherwise the ranks add."""
    first = trains[0]
    if share_cores(trains, joint):
        core = np.stack([train[joint] for train in trains], axis=1)
        return [*first[:joint], core.reshape(-1, *core.shape[2:]), *first[joint + 1 :]]
    parts = []
    for unit, train in zip(np.eye(len(trains)), trains, strict=True):
        core = np.kron(train[joint], unit[:, None, None])
        parts.append([*train[:joint], core, *train[joint + 1 :]])
    return add(*parts)


def unstacked(train: Train, joint: int, count: int) -> list[Train]:
    cores = (np.ascontiguousarray(train[joint][f::count]) for f in range(count))
    return [[*train[:joint], core, *train[joint + 1 :]] for core in cores]


def stacked_measure(measure: Measure, joint: int, count: int) -> list[np.ndarray]:
    """That in which the squared norm is the sum of those of the trains."""
    return [np.repeat(w, count, axis=1) if k == joint else w for k, w in enumerate(measure)]
