"""A problem in the form that a train needs: its unknowns, and its terms by what they couple."""

import math
from collections import defaultdict
from functools import cached_property, lru_cache
from itertools import combinations

from nivp.ansatz.tensor_train.polynomials import (
    Atom,
    Monomial,
    Nonlocal,
    Pointwise,
    Polynomial,
    Sum,
    degree,
    multiple,
    total,
    touched,
)
from nivp.ansatz.tensor_train.quadratic_forms import with_squares
from nivp.ansatz.tensor_train.separation import Separation
from nivp.problem.analysis.walls import inflow_source, unconstrained
from nivp.problem.assembly.bounds import correction
from nivp.problem.language.trees import ZERO, jet, jets, substitute
from nivp.problem.model import Pde
from nivp.problem.parts import owner

LOW_DEGREE = 2  # up to which a polynomial is of much the same size in a box and around it


class Equation:
    """The equations ∂ₜuᵢ = one_site[i] + linear[i] + rest[i], each part a `Polynomial`.

    Attributes:
        fields: For each unknown uᵢ, the name of its real part, and of its imaginary part if any.
        one_site: The terms that are linear in uᵢ and touch one axis each: a Kronecker sum.
        linear: The other terms that are linear in uᵢ, such as mixed derivatives.
        rest: The sources, the other unknowns and all that is nonlinear.
        exchange: The terms of `rest` that are a known function times another unknown, by that
            unknown. There are none unless all the unknowns can share one train.
        varying_exchange: Those of them whose known function is no constant.
        lagging: `rest` without the exchange. An implicit stage takes it from the sweep before.
        data: By unknown, the boundary data that are not zero.
        initial: By unknown, the initial condition.
        unseparated: The parts of the equations and boundary data that are no sums of products.
        differentiated: The axes along which some derivative is taken.
        corrections: For each unknown with bounds, the change that brings it within them.
        potentials: Each potential of the problem, as a polynomial.
        unforced: Whether there are no sources, boundary data, bounds or potentials, so that a
            solution of zero stays zero.
        dissipative: Whether some unknown has its own second or fourth derivative in its rate, other
            than as the dispersion of a wave or of Schrödinger's equation.
    """

    def __init__(self, pde: Pde) -> None:
        self.pde, self.fields = pde, _unknowns(pde)
        self.sides = unconstrained(pde).sides
        self.separation = separation = Separation(pde, self.fields)
        self.one_site: list[Polynomial] = []
        self.linear: list[Polynomial] = []
        self.rest: list[Polynomial] = []
        for k, names in enumerate(self.fields):
            rate = _complex([_rate(separation, name) for name in names])
            rate = _with_coefficients_joined(k, rate, separation)
            linear_terms = {m: w for m, w in rate.items() if _is_linear_in(k, m, separation)}
            one_site = {
                m: w for m, w in linear_terms.items() if len(m.atoms) == 1 and len(touched(m)) <= 1
            }
            self.one_site.append(one_site)
            self.linear.append({m: w for m, w in linear_terms.items() if m not in one_site})
            rest = separation.quadratic({m: w for m, w in rate.items() if m not in linear_terms})
            self.rest.append(with_squares(rest, separation))
        self.exchange = [self._exchange(rest) for rest in self.rest]
        self.varying_exchange = [
            {g: _without(part, [Monomial((), (Atom(g),))]) for g, part in others.items()}
            for others in self.exchange
        ]
        self.lagging = [
            _without(rest, [m for part in others.values() for m in part])
            for rest, others in zip(self.rest, self.exchange, strict=True)
        ]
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
        trees = [
            *pde.rate.trees.values(),
            *(each.expression.tree for each in pde.nonlocals.values()),
        ]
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

    def _exchange(self, rest: Polynomial) -> dict[int, Polynomial]:
        found: dict[int, Polynomial] = defaultdict(dict)
        if self.alike and not self.pde.velocities:
            for monomial, weight in rest.items():
                for other in range(len(self.fields)):
                    linear = _is_linear_in(other, monomial, self.separation)
                    if linear and not monomial.atoms[0].axes:
                        found[other][monomial] = weight
        return dict(found)

    def condition_weights(self, name: str) -> list[list[tuple[float, ...]]]:
        """By face, the weights of the derivatives in each of a field's boundary conditions."""
        return [[c.weights for c in side] for pair in self.sides[name] for side in pair]

    @cached_property
    def alike(self) -> bool:
        """Whether the unknowns are all real or all complex, under the same kinds of condition."""
        kinds = [(len(names), self.condition_weights(n)) for names in self.fields for n in names]
        return all(each == kinds[0] for each in kinds)

    @cached_property
    def stays_polynomial(self) -> bool:
        """Whether the unknowns start as polynomials of low degree in x, and keep that degree.

        So do a quadratic cost under linear dynamics, and the moments of an affine process.
        """
        pde = self.pde
        if (
            pde.events
            or pde.bounds
            or any(any(pair) for each in self.sides.values() for pair in each)
        ):
            return False
        nodes = self.separation.nodes
        start = max(degree(each, nodes, math.inf) for each in self.initial)
        rates = *self.one_site, *self.linear, *self.rest
        return any(
            all(degree(each, nodes, most) <= most for each in rates)
            for most in range(1, LOW_DEGREE + 1)
            if most >= start
        )

    def has_window(self, axis: int) -> bool:
        """Whether the solution may be taken as zero where it has not yet been along an axis."""
        quiet = self.unforced and not self.pde.events
        return quiet and axis in self.differentiated and not self.pde.axes[axis].periodic

    def has_nonlinear_diffusion(self, unknown: int) -> bool:
        """Whether `rest` may hold second or higher derivatives of an unknown."""
        return any(
            len(atom.axes) > 1
            or (atom.node >= len(self.fields) and not self.separation.is_known(atom.node))
            for monomial in self.rest[unknown]
            for atom in monomial.atoms
        )

    @property
    def may_be_stiff(self) -> bool:
        """Whether it has terms that an implicit step solves for, and that can be fast."""
        return self.dissipative or any(self.exchange)

    @property
    def stiffly_coupled(self) -> bool:
        """Whether the diffusivity along an axis depends on others, or is a train of its own. A
        constant stands in for that only roughly."""
        derivatives = (monomial.atoms[0].axes for each in self.linear for monomial in each)
        return any(len(axes) > 1 and len(set(axes)) == 1 for axes in derivatives)

    @property
    def driven(self) -> bool:
        """Whether boundary data enter through derivatives that a Lawson step takes exactly. They
        do so in the finest modes, which that step treats badly."""
        if self.pde.walls and self.dissipative:
            return True
        pairs = zip(self.data, self.one_site, strict=True)
        return any(faces and any(m.atoms[0].axes for m in one_site) for faces, one_site in pairs)

    def polynomials(self) -> list[Polynomial]:
        """All that the equations and the boundary data are made of, with their nodes'."""
        data = [polynomial for faces in self.data for *_, polynomial in faces]
        found, seen = [*self.one_site, *self.linear, *self.rest, *data], set[int]()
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


equation_of = lru_cache(maxsize=2)(Equation)


def _without(polynomial: Polynomial, monomials: list[Monomial]) -> Polynomial:
    left_out = set(monomials)
    return {m: w for m, w in polynomial.items() if m not in left_out}


def _with_coefficients_joined(unknown: int, rate: Polynomial, separation: Separation) -> Polynomial:
    """The rate, with the known trains that multiply each derivative of the unknown summed up.

    So a ∂u + b ∂u becomes s ∂u, for a new node s = a + b, which takes in their factors of single
    axes too. Once rounded, s has a rank far below the product of its factors' ranks.
    """
    coefficients: dict[Atom, Polynomial] = defaultdict(dict)
    joined: Polynomial = {}
    for (factors, atoms), weight in rate.items():
        monomial = Monomial(factors, atoms)
        if len(atoms) == 2 and _is_linear_in(unknown, monomial, separation):
            coefficients[atoms[0]][Monomial(factors, atoms[1:])] = weight
        else:
            joined[monomial] = weight
    for atom, polynomial in coefficients.items():
        if len(polynomial) == 1:
            [((factors, known), weight)] = polynomial.items()
            joined[Monomial(factors, (atom, *known))] = weight
        else:
            joined[Monomial((), (atom, separation.as_atom(polynomial)))] = 1.0
    return joined


def _is_linear_in(unknown: int, monomial: Monomial, separation: Separation) -> bool:
    """Whether it is a derivative of the unknown, times at most one known train."""
    nodes = [atom.node for atom in monomial.atoms]
    return nodes[:1] == [unknown] and len(nodes) <= 2 and all(map(separation.is_known, nodes[1:]))


def _rate(separation: Separation, name: str) -> Polynomial:
    """A real field's time derivative, with the sources that inflows put on the faces."""
    pde = separation.pde
    terms = [
        separation.product(separation.expand(term.coefficient), separation.factor(term.factor))
        for term in pde.terms[name]
    ]
    inflows = [place for place in sorted(pde.inflows) if place[0] == name]
    terms += [separation.face_source(inflow_source(pde, *place), *place[1:]) for place in inflows]
    return total(terms)


def _complex(parts: list[Polynomial]) -> Polynomial:
    """The polynomial a + ib from [a, b], or a from [a]."""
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
        # The derivatives act on a + ib as one if their blocks have the form [[A, B], [−B, A]].
        rotates = blocks[a, b] and not total([blocks[a, b], blocks[b, a]])
        alike = not total([blocks[a, a], multiple(blocks[b, b], -1)])
        joinable = owner(a)[0] == owner(b)[0] if owner(a)[1] else rotates and alike
        if joinable and {a, b} <= set(unknowns) and conditions(a) == conditions(b):
            del unknowns[a], unknowns[b]
            pairs[a] = (a, b)
    return [(pairs | unknowns)[name] for name in pde.fields if name in pairs | unknowns]
