"""The sources on faces by which a product network meets the conditions of `analysis/walls.py`."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from sympy import Expr

from nivp.ansatz.product.layout import Layout, mesh
from nivp.basis import modes
from nivp.linalg.kronecker import apply_along, apply_kronecker
from nivp.problem.analysis.walls import face_sources
from nivp.problem.analysis.weak_form import weak_form
from nivp.problem.language.program import Program
from nivp.problem.language.trees import jets
from nivp.problem.model import Partial, Pde


class FaceSource:
    """∫ φ s over one face, for each free mode φ of one field and its source s there."""

    def __init__(
        self, pde: Pde, layout: Layout, field: int, face: tuple[int, int], tree: Expr
    ) -> None:
        (self.axis, side), self.field, self.layout = face, field, layout
        basis, self.pde, self.source = layout.bases[self.axis], pde, Program({"": tree})
        self.nodes = [modes.rule(each).nodes for each in layout.bases]
        self.nodes[self.axis] = np.array([basis.high if side else basis.low])
        trace = self._tables(field, ())[self.axis]
        self.extrapolation = trace @ layout.analyses[field][self.axis]
        tests = list(layout.analyses[field])
        tests[self.axis] = trace.T * modes.density(basis, self.nodes[self.axis])
        self.tests = [each[:count] for each, count in zip(tests, layout.free[field], strict=True)]

    def __call__(
        self, tensors: Sequence[Array], inside: Mapping[Partial, Array], t: Array
    ) -> Array:
        """The term that this face adds to θ′, of the shape of the field's free modes.

        Args:
            tensors: The coefficients of all the modes of each field.
            inside: The integrals and potentials on the quadrature of the box. They are
                extrapolated to the face.
            t: The time.
        """
        return apply_kronecker(self.tests, self._values(self._partials(tensors, inside), t))

    def diagonal(
        self, tensors: Sequence[Array], inside: Mapping[Partial, Array], t: Array
    ) -> Array:
        """The diagonal of that term's Jacobian with respect to the field's own parameters."""
        slopes = jax.grad(lambda p: self._values(p, t).sum())(self._partials(tensors, inside))
        total = jnp.zeros(self.layout.free[self.field])
        for (name, axes), slope in slopes.items():
            if name == self.pde.fields[self.field]:
                pairs = zip(self.tests, self._tables(self.field, axes), strict=True)
                total += apply_kronecker([test * at.T[: len(test)] for test, at in pairs], slope)
        return total

    def _tables(self, field: int, axes: tuple[int, ...]) -> list[np.ndarray]:
        lines = enumerate(zip(self.layout.bases, self.nodes, self.layout.mixes[field], strict=True))
        return [basis(x, axes.count(k)) @ mix for k, (basis, x, mix) in lines]

    def _partials(
        self, tensors: Sequence[Array], inside: Mapping[Partial, Array]
    ) -> dict[Partial, Array]:
        found = {}
        for name, axes in (symbol.partial for symbol in jets(self.source.trees[""])):
            if name in self.pde.fields:
                field = self.pde.fields.index(name)
                values = apply_kronecker(self._tables(field, axes), tensors[field])
                found[name, axes] = values + (0.0 if axes else self.layout.offsets[field])
            elif (values := inside[name, axes]).shape[self.axis] > 1:
                found[name, axes] = apply_along(self.extrapolation, values, self.axis)
            else:
                found[name, axes] = values
        return found

    def _values(self, partials: Mapping[Partial, Array], t: Array) -> Array:
        values = self.source(partials, mesh(self.nodes), t, jnp)[""]
        return jnp.broadcast_to(values, [len(x) for x in self.nodes])


def sources_on_faces(pde: Pde, layout: Layout) -> list[list[FaceSource]]:
    """Each field's sources on faces. If its weak form is c u_t = …, they are multiplied by c."""
    weak = weak_form(pde)
    capacities = weak.capacities.trees if weak else {}
    return [
        [
            FaceSource(pde, layout, field, face, sources.trees[name] * capacities.get(name, 1))
            for face, sources in face_sources(pde).items()
            if name in sources.trees
        ]
        for field, name in enumerate(pde.fields)
    ]
