"""From a resolved description to the Pde that every back end solves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sympy import Expr

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.analysis.checks import checked
from nivp.problem.analysis.checks.exact import exact_notes
from nivp.problem.analysis.features.coverage import coverage_notes
from nivp.problem.analysis.walls import with_first_values
from nivp.problem.assembly.bounds import with_bounds
from nivp.problem.assembly.complex_fields import check_keys, real_integrands
from nivp.problem.assembly.conditions import with_boundary
from nivp.problem.assembly.dates import date_notes
from nivp.problem.assembly.domain import Domain, read_domain, read_span
from nivp.problem.assembly.equations import (
    System,
    as_typed,
    check_orders,
    evolving_names,
    solve_equations,
    with_auxiliaries,
)
from nivp.problem.assembly.events import read_events, settle_events
from nivp.problem.assembly.initial import by_field, exact_trees, initial_trees
from nivp.problem.assembly.nonlocals import with_nonlocals, with_potentials
from nivp.problem.assembly.point_masses import Kernels
from nivp.problem.assembly.region import read_region
from nivp.problem.assembly.steady import with_steady
from nivp.problem.assembly.terminal import built_backward, check_direction
from nivp.problem.inputs.loading import load
from nivp.problem.inputs.normal_form import SOLE_FIELD, is_steady
from nivp.problem.language.complex_numbers import real_and_imag
from nivp.problem.language.logarithm import log_size
from nivp.problem.language.program import Program, RightSide, formula
from nivp.problem.language.scope import Scope
from nivp.problem.language.tensors import scalar
from nivp.problem.language.trees import TIME, depends_on, jets
from nivp.problem.messages import at, unknown
from nivp.problem.model import Integrand, Partial, Pde
from nivp.problem.parts import owners
from nivp.problem.spec import altered


def build(resolved: Mapping[str, Any], check: bool = True) -> Pde:
    """The problem. `check` also tries it at sample points, which may refuse it or add notes."""
    if "python" in resolved:
        changes = {key: value for key, value in resolved.items() if key != "python"}
        resolved = altered(load(resolved["python"]).description, changes)
    check_keys(resolved)
    if "terminal" in resolved:
        pde = built_backward(resolved, partial(_built, check=check))
        if check:
            check_direction(pde)
        return pde
    return _built(resolved, check)


def _built(given: Mapping[str, Any], check: bool, kernels: Kernels | None = None) -> Pde:
    """Read the keys of a forward problem, each into the Pde that the earlier ones have made.

    A problem with point masses is built twice, since their widths depend on the equations.
    `kernels` has those widths in the second pass.
    """
    resolved = with_auxiliaries(given)
    domain = read_domain(resolved)
    scope = _scope(resolved, domain)
    scope.delta.kernel = kernels or scope.delta.kernel
    equations, potentials = with_potentials(resolved["equations"], _scope(resolved, domain), scope)
    system = solve_equations(equations, scope, domain.names)
    pde = _bare(system, domain, read_span(resolved), scope.backward)
    typed = (as_typed(equation) for equation in given["equations"])
    pde = replace(pde, steady=is_steady(resolved), typed=tuple(typed))
    pde = with_nonlocals(pde, potentials, scope, domain)
    if "region" in resolved:
        with at("region"):
            region, warnings = read_region(resolved["region"], domain.axes, scope)
        domain = replace(domain, region=region)
        pde = replace(pde, region=region, notes=(*pde.notes, *warnings))
    pde = with_boundary(pde, resolved.get("boundary", {}), domain, scope)
    pde = replace(pde, units=_units(resolved.get("units", {}), pde, domain))
    pde = replace(pde, notes=(*pde.notes, *sorted(scope.calculus.notes)))
    pde = _with_initial(pde, resolved["initial"], scope)
    pde = with_bounds(pde, resolved.get("bounds", {}), scope, "events" in resolved)
    exact = exact_trees(by_field(resolved.get("exact", {}), "exact", pde, scope), pde, scope)
    pde = replace(
        _with_integrals(pde, resolved.get("integrals", {}), scope),
        read_integrand=partial(_read_integrand, resolved, domain, pde),
        new_scope=partial(_new_scope, resolved, domain, pde),
        exact={name: formula(tree) for name, tree in exact.items()},
        positive=_positive(resolved.get("positive", False), scope.fields),
        output_times=_output_times(resolved.get("output_times", []), pde, scope),
    )
    pde = with_steady(pde, resolved, scope)
    pde = settle_events(read_events(pde, resolved.get("events", []), scope), scope)
    pde = with_first_values(pde)
    if kernels:
        pde = kernels.noted(pde)
    elif scope.delta.arguments:
        return _built(given, check, Kernels(pde, scope.delta.arguments))
    if not check:
        return pde
    scope.placeholders.allows_at = True  # a definition may hold an at(...) that nothing uses
    for name in [*resolved.get("constants", {}), *resolved.get("definitions", {})]:
        if name in scope.numeric:
            scope.numeric.check(name)
        else:
            scope.lookup(name)
    pde = checked(pde)
    scope.notes |= dict.fromkeys(coverage_notes(pde, scope.numeric.uses))
    notes = (*scope.notes, *pde.notes, *date_notes(pde), *exact_notes(pde, scope))
    return replace(pde, notes=notes)


def _scope(resolved: Mapping[str, Any], domain: Domain) -> Scope:
    """The problem's names. The fields are those under `initial`, or else those with a u_t."""
    constants, definitions = resolved.get("constants", {}), resolved.get("definitions", {})
    given = [name for name in resolved["initial"] if name != SOLE_FIELD]
    fields = list(dict.fromkeys(name.removesuffix("_t") for name in given))
    known = Scope(constants, definitions, domain.coordinates, fields)
    evolving = evolving_names(resolved["equations"], known)
    if evolving and fields:
        raise InputError(
            f"initial: there is no initial value for {evolving[0]}, only for {', '.join(fields)}. "
            f"Add one, or define {evolving[0]}_t under constants if it is not a time derivative."
        )
    fields += evolving
    if not fields:
        raise InputError(
            "equations: there is no time derivative of a field, such as u_t. If it is inside an "
            "expression, name the field under `initial`, as in {u: 0}."
        )
    if len(fields) > limits.FIELDS:
        raise InputError(f"initial: there are more fields than the limit of {limits.FIELDS}.")
    owners = {"t": "time"}
    kinds = {"domain": domain.coordinates, "initial": fields}
    for key, names in (kinds | {"constants": constants, "definitions": definitions}).items():
        for name in names:
            if name in owners:
                raise InputError(
                    f"{key}.{name}: the name is already used by {owners[name]}. Rename one."
                )
            owners[name] = f"`{key}`"
    for name in fields:
        if name in ("time", *domain.names) or f"{name}_t" in owners:
            raise InputError(f"initial.{name}: the name, or {name}_t, is already used. Rename one.")
    modes = "terminal" in resolved, resolved.get("complex", False)
    return Scope(constants, definitions, domain.coordinates, fields, *modes)


def _partials(trees: Iterable[Expr]) -> tuple[Partial, ...]:
    return tuple(sorted({symbol.partial for tree in trees for symbol in jets(tree)}))


def _bare(system: System, domain: Domain, span: tuple[float, float], backward: bool) -> Pde:
    """The equations on their box, with no initial or boundary conditions yet."""
    rates = system.rates.values()
    start, end = (0.0 - span[1], 0.0 - span[0]) if backward else span
    return Pde(
        axes=domain.axes,
        start=start,
        end=end,
        backward=backward,
        fields=tuple(system.rates),
        partials=_partials(rates),
        rate=RightSide(system.rates),
        initial={},
        sides={},
        velocities=system.velocities,
        autonomous=not any(depends_on(tree, TIME) for tree in rates),
        equations=system.texts,
        fluxes=system.fluxes,
    )


def _with_initial(pde: Pde, given: Mapping[str, Any], scope: Scope) -> Pde:
    """The problem with its initial conditions, from formulas or from data files."""
    sources = by_field(given, "initial", pde, scope)
    trees = initial_trees(sources, pde, scope)
    initial, logarithms, notes = {}, {}, pde.notes
    for name in pde.fields:
        with at(f"initial.{name}"):
            if name in trees:
                initial[name] = formula(trees[name], {TIME: pde.start})
                logarithms[name] = formula(log_size(trees[name]), {TIME: pde.start})
            else:
                from nivp.problem.inputs.grids import read_initial  # imports netCDF4 and SciPy

                initial[name], assumed = read_initial(sources[name], name, pde)
                notes += tuple(f"initial.{name}: {note}" for note in assumed)
    return replace(pde, initial=initial, log_initial=logarithms, notes=notes)


def _with_integrals(pde: Pde, given: Mapping[str, Any], scope: Scope) -> Pde:
    """The problem with the integrands that its results follow."""
    trees = {}
    for name, source in real_integrands(given, scope).items():
        with at(f"integrals.{name}"):
            trees[name] = scope.scalar(source)
            _check_integrand(trees[name], pde, scope)
    integrals = {name: Integrand(Program({"": tree})) for name, tree in trees.items()}
    return replace(pde, integrals=integrals, integral_partials=_partials(trees.values()))


def _check_integrand(tree: Expr, pde: Pde, scope: Scope) -> None:
    check_orders(tree, [axis.name for axis in pde.axes])
    for field, _ in _partials([tree]):
        if field in scope.integrals:
            raise InputError("each is integrated over the box. Leave out integral(...).")
        if field not in pde.outputs:
            raise InputError(f"{field} is not a field. Use its equation's right side.")


def _new_scope(resolved: Mapping[str, Any], domain: Domain, pde: Pde) -> Scope:
    """One for each of a user's questions, since a scope limits the work of all that it reads."""
    scope = _scope(resolved, domain)
    for name, potential in pde.potentials.items():
        scope.declare(name, set(range(pde.dimension)) - set(potential.axes))
    return scope


def _read_integrand(
    resolved: Mapping[str, Any], domain: Domain, pde: Pde, text: str
) -> tuple[Expr, Expr]:
    scope = _new_scope(resolved, domain, pde)
    real, imag = real_and_imag(scalar(scope.read(text)))
    if scope.delta.arguments:
        raise InputError("a delta cannot be integrated. Use `marginal`, or the value at a point.")
    for tree in (real, imag):
        _check_integrand(tree, pde, scope)
    return real, imag


def _positive(given: bool | list[str], fields: Sequence[str]) -> frozenset[str]:
    if isinstance(given, bool):
        return frozenset(fields if given else ())
    with at("positive"):
        for name in given:
            if name not in fields:
                raise unknown("field", name, fields)
    return frozenset(given)


def _output_times(given: Sequence[Any], pde: Pde, scope: Scope) -> tuple[float, ...]:
    """Times outside the span are left out, so that `base` with a shorter `time` still works."""
    first, last = (0.0, 0.0) if pde.steady else pde.user_span
    with at("output_times"):
        return tuple(sorted(t for t in set(map(scope.number, given)) if first <= t <= last))


def _units(given: Mapping[str, str], pde: Pde, domain: Domain) -> dict[str, str]:
    """The label of each axis, field and of time. A velocity gets the quotient of two."""
    units: dict[str, str] = {}
    for name, unit in given.items():
        names = [domain.names[axis] for axis in domain.indices(name)]
        if not names and name not in ("t", "time", *owners(pde.outputs)):
            with at("units"):
                raise unknown("name", name, [*domain.coordinates, "t", *owners(pde.fields)])
        if unit:
            units |= dict.fromkeys(names or ["t" if name == "time" else name], unit)
    for name, velocity in map(owners, pde.velocities.items()):
        if name in units and "t" in units:
            units.setdefault(velocity, f"({units[name]})/({units['t']})")
    return units
