"""python peer_renormalizer.py GIVEN.npz OUT.npy: pyrazine by Renormalizer's one-site TDVP.

It runs in an environment that has Renormalizer and no nivp. The electronic state is the third
site, amid the modes that move it most, and each mode has oscillator functions.
"""

import logging
import sys
from itertools import combinations_with_replacement

import numpy as np

np.product = np.prod  # Renormalizer still calls this, which NumPy 2 removed

from renormalizer.model import Model, Op, basis  # noqa: E402
from renormalizer.mps import Mpo, Mps  # noqa: E402
from renormalizer.utils import (  # noqa: E402
    CompressConfig,
    CompressCriteria,
    EvolveConfig,
    EvolveMethod,
)

STEP = 1.0  # fs
logging.disable(logging.INFO)
given = np.load(sys.argv[1])
modes = range(len(given["w"]))
terms = [Op(symbol, k, given["w"][k] / 2) for k in modes for symbol in ("p^2", "x^2")]
for states, level, linear, quadratic in [
    (["lower", "lower"], -0.423, "a1", "A1"),
    (["upper", "upper"], 0.423, "a2", "A2"),
    (["lower", "upper"], 0.0, "c", "C"),
    (["upper", "lower"], 0.0, "c", "C"),
]:
    electronic, matrix = Op(r"a^\dagger a", states), given[quadratic]
    terms += [electronic * level] if level else []
    terms += [electronic * Op("x", k, given[linear][k]) for k in modes if given[linear][k]]
    for j, k in combinations_with_replacement(modes, 2):
        if weight := matrix[j, k] if j == k else matrix[j, k] + matrix[k, j]:
            terms.append(
                electronic * (Op("x^2", j) if j == k else Op("x", j) * Op("x", k)) * weight
            )
sites = [basis.BasisSHO(k, 1.0, int(given["functions"][k])) for k in modes]
sites.insert(2, basis.BasisMultiElectron(["lower", "upper"], [0, 0]))
model = Model(sites, terms)
hamiltonian = Mpo(model)
state = Mps.hartree_product_state(model, condition={"upper": 1})
state.compress_config = CompressConfig(CompressCriteria.fixed, max_bonddim=int(given["rank"]))
state.evolve_config = EvolveConfig(EvolveMethod.tdvp_ps)
state = state.expand_bond_dimension(hamiltonian, include_ex=False)
populations = []
for interval in np.diff(given["times"], prepend=0.0):
    for _ in range(round(interval / STEP)):
        state = state.evolve(hamiltonian, STEP / float(given["hbar"]))
    populations.append(state.e_occupations[1])
np.save(sys.argv[2], populations)
