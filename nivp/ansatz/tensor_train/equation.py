"""A problem in the form that a train needs: its unknowns, and its terms by what they couple."""

from collections import defaultdict
from functools import lru_cache
from itertools import combinations

import numpy as np

from nivp.ansatz.tensor_train.separation import (
    Monomial,
    Nonlocal,
    Pointwise,
    Polynomial,
    Separation,
    Sum,
    multiple,
    total,
    touched,
)
from nivp.problem.bounds import correction
from nivp.problem.language.trees import ZERO, jet, jets, substitute
from nivp.problem.model import Pde
from nivp.problem.parts import owner
from nivp.problem.walls import inflow_source, unconstrained

WIDEST_COUPLING = 8  # axes in a term, above which it says nothing about their order


class Equation:
    """∂ₜuᵢ = own[i] + linear[i] + rest[i], for each unknown uᵢ.

    `own` is linear in uᵢ, and each of its terms touches one axis. `linear` is the rest of what is
    linear in uᵢ. `rest` has the sources, the other unknowns and all that is nonlinear.
    """

    def __init__(self, pde: Pde) -> None:
        self.pde, self.fields = pde, _unknowns(pde)
        self.sides = unconstrained(pde).sides
        self.separation = separation = Separation(pde, self.fields)
        self.own: list[Polynomial] = []
        self.linear: list[Polynomial] = []
        self.rest: list[Polynomial] = []
        for k, names in enumerate(self.fields):
            rate = _complex([_rate(separation, name) for name in names])
            mine = {m: w for m, w in rate.items() if [atom.node for atom in m.atoms] == [k]}
            self.own.append({m: w for m, w in mine.items() if len(touched(m)) <= 1})
            self.linear.append({m: w for m, w in mine.items() if len(touched(m)) > 1})
            self.rest.append(separation.quadratic({m: w for m, w in rate.items() if m not in mine}))
        # By unknown: (axis, which of its conditions, the data) wherever that is not zero.
        self.data = [
            [
                (
                    axis,
                    index,
                    separation.quadratic(_complex([separation.of_formula(c.value) for c in parts])),
                )
                for axis in range(pde.dimension)
                for index, parts in enumerate(
                    zip(*(sum(self.sides[n][axis], ()) for n in names), strict=True)
                )
                if not all(c.homogeneous for c in parts)
            ]
            for names in self.fields
        ]
        self.unseparated = list(separation.unseparated)
        self.initial = [
            separation.quadratic(_complex([separation.of_formula(pde.initial[n]) for n in names]))
            for names in self.fields
        ]
        self.differentiated = {axis for _, axes in pde.partials for axis in axes}
        self.corrections = {
            k: separation.expand(correction(pde.bounds[names[0]], jet(names[0])))
            for k, names in enumerate(self.fields)
            if names[0] in pde.bounds
        }
        self.potentials = [separation.expand(jet(name)) for name in pde.potentials]
        trees = [*pde.rate.trees.values(), *(own.expression.tree for own in pde.nonlocals.values())]
        self.unforced = not (any(self.data) or pde.bounds or pde.walls or pde.potentials) and all(
            substitute(tree, {j: ZERO for j in jets(tree) if j.field not in pde.nonlocals}) == ZERO
            for tree in trees
        )
        self.dissipative = not pde.velocities and any(
            partial in pde.partials
            and (len(names) == 1 or (names[0], partial) in pde.rate.jacobian.trees)
            for names in self.fields
            for partial in ((names[0], (k,) * n) for k in self.differentiated for n in (2, 4))
        )

    def has_window(self, axis: int) -> bool:
        """Whether the solution may be taken as zero where it has not yet been along an axis."""
        quiet = self.unforced and not self.pde.events
        return quiet and axis in self.differentiated and not self.pde.axes[axis].periodic

    @property
    def driven(self) -> bool:
        """Whether boundary data enter through derivatives that a Lawson step takes exactly. They
        do so in the finest modes, which that step treats badly."""
        if self.pde.walls and self.dissipative:
            return True
        pairs = zip(self.data, self.own, strict=True)
        return any(faces and any(m.atoms[0].axes for m in own) for faces, own in pairs)

    def polynomials(self) -> list[Polynomial]:
        """All that the equations and the boundary data are made of, with their nodes'."""
        data = [polynomial for faces in self.data for *_, polynomial in faces]
        found, seen = [*self.own, *self.linear, *self.rest, *data], set[int]()
        for polynomial in found:
            for node in {atom.node for monomial in polynomial for atom in monomial.atoms} - seen:
                seen.add(node)
                inner = self.separation.nodes[node]
                if isinstance(inner, Sum):
                    found.append(inner.polynomial)
                elif isinstance(inner, Nonlocal):
                    found.extend(inner.operands)
                elif isinstance(inner, Pointwise):
                    found.append({Monomial((), tuple(inner.arguments.values())): 1.0})
        return found

    def axis_order(self) -> list[int]:
        """An order of the axes with the coupled ones side by side, which keeps the ranks low."""
        coupling = np.zeros((self.pde.dimension,) * 2)
        groups = {touched(m) for each in (*self.polynomials(), *self.initial) for m in each}
        for axes in sorted(map(sorted, groups)):
            for pair in combinations(axes, 2) if len(axes) <= WIDEST_COUPLING else ():
                coupling[pair] += (len(axes) - 1) ** -3.0
        return arrangement(coupling + coupling.T)


equation_of = lru_cache(maxsize=2)(Equation)


def arrangement(coupling: np.ndarray) -> list[int]:
    """An order with a low Σ coupling[i, j] |place of i − place of j|: the given one, or that of
    the Fiedler vector (Juvan and Mohar 1992), each improved by moving one axis at a time."""

    def cost(order: list[int]) -> float:
        places = np.argsort(order)
        return float(np.sum(coupling * np.abs(places[:, None] - places)))

    def improved(order: list[int]) -> list[int]:
        best, moved = cost(order), len(order) <= 24
        while moved:
            moved = False
            for axis, place in np.ndindex(len(order), len(order)):
                trial = [other for other in order if other != axis]
                trial.insert(place, axis)
                if cost(trial) < best * (1 - 1e-9):
                    order, best, moved = trial, cost(trial), True
        return order

    if len(coupling) < 3:
        return list(range(len(coupling)))
    # A faint chain in the given order joins the parts that nothing else couples.
    joined = coupling + 1e-6 * (np.eye(len(coupling), k=1) + np.eye(len(coupling), k=-1))
    fiedler = np.linalg.eigh(np.diag(joined.sum(axis=1)) - joined)[1][:, 1]
    fiedler = np.round(fiedler * (1 if fiedler[0] <= fiedler[-1] else -1), 12)
    given = improved(list(range(len(coupling))))
    spectral = improved(np.argsort(fiedler, kind="stable").tolist())
    return spectral if cost(spectral) < 0.95 * cost(given) else given


def _rate(separation: Separation, name: str) -> Polynomial:
    pde = separation.pde
    terms = [
        separation.product(separation.expand(term.coefficient), separation.factor(term.factor))
        for term in pde.terms[name]
    ]
    inflows = [place for place in sorted(pde.inflows) if place[0] == name]
    terms += [separation.face_source(inflow_source(pde, *place), *place[1:]) for place in inflows]
    return total(terms)


def _complex(parts: list[Polynomial]) -> Polynomial:
    return total(multiple(part, unit) for part, unit in zip(parts, (1, 1j), strict=False))


def _unknowns(pde: Pde) -> list[tuple[str, ...]]:
    """The fields, with the parts of a complex one joined, and any other pair a, b joined as a + ib
    if its derivatives act on that as one.

    Such is Schrödinger's equation. As one complex train it has half the rank, and its kinetic
    terms can be taken exactly.
    """
    if len(pde.fields) == 1 or pde.bounds:
        return [(name,) for name in pde.fields]
    separation = Separation(pde, [(name,) for name in pde.fields])
    blocks: dict[tuple[str, str], Polynomial] = defaultdict(dict)
    for name in pde.fields:
        for (factors, atoms), weight in _rate(separation, name).items():
            if len(atoms) == 1 and atoms[0].axes and atoms[0].node < len(pde.fields):
                monomial = Monomial(factors, (atoms[0]._replace(node=0),))
                blocks[name, pde.fields[atoms[0].node]][monomial] = weight

    def conditions(name: str) -> list[list[object]]:
        sides = [side for pair in pde.sides[name] for side in pair]
        return [
            [c.weights if c.homogeneous or owner(name)[1] else name for c in side] for side in sides
        ]

    unknowns = {name: (name,) for name in pde.fields}
    pairs: dict[str, tuple[str, ...]] = {}
    for a, b in combinations(pde.fields, 2):
        rotates = blocks[a, b] and not total([blocks[a, b], blocks[b, a]])
        alike = not total([blocks[a, a], multiple(blocks[b, b], -1)])
        wanted = owner(a)[0] == owner(b)[0] if owner(a)[1] else rotates and alike
        if wanted and {a, b} <= set(unknowns) and conditions(a) == conditions(b):
            del unknowns[a], unknowns[b]
            pairs[a] = (a, b)
    return [(pairs | unknowns)[name] for name in pde.fields if name in pairs | unknowns]
