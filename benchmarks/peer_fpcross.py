"""python peer_fpcross.py NAME GIVEN.npz OUT.npy: fpcross's own demonstration, with its settings.

It runs in an environment that has fpcross and no nivp.
"""

import sys

import numpy as np
from fpcross import EquationDum, EquationOUP, FPCross

name, given, taken = sys.argv[1:]
data = np.load(given)
if name == "relaxation":
    equation = EquationOUP(d=5)
    equation.set_coef_rhs(data["matrix"])
else:
    equation = EquationDum()
equation.init()
equation.with_rs = False  # its own comparison with the steady state is no part of a solve
solver = FPCross(equation, with_log=False)
solver.solve()
if name == "relaxation":
    np.save(taken, solver.get(data["points"]))
else:
    np.save(taken, [equation.eta_list[-1], equation.psi_list[-1]])
