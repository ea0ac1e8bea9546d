"""Computing a `Sensitivity`, and what to tell the user about it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from toolkit import anova
from toolkit._checks import Array, Term, real
from toolkit.model._analysis.intervals import share_intervals, term_variances
from toolkit.model._data.schema import Schema
from toolkit.model._fitted import Fitted
from toolkit.model._options import is_listing, resolve_term
from toolkit.model._sensitivity import Sensitivity
from toolkit.model._warnings import listed

_MUCH_UNEXPLAINED = 0.3


def _groups(groups: Any, schema: Schema) -> tuple[list[str], list[Term]]:
    """Return the groups' names and members; inputs in no group follow, each on its own."""
    names, d = schema.names, len(schema.kinds)
    if groups is not None and not (isinstance(groups, Mapping) or is_listing(groups)):
        raise TypeError(
            f"groups must be a list of lists of columns or a dict of them, not {groups!r}"
        )
    given = groups.values() if isinstance(groups, Mapping) else () if groups is None else groups
    members = [resolve_term(group, schema.given_names, d, "groups") for group in given]
    if not all(members):
        raise ValueError("groups holds an empty group; remove it")
    counts = np.bincount([i for group in members for i in group], minlength=d)
    if counts.max() > 1:
        raise ValueError(
            f"groups holds {schema.title(int(counts.argmax()))} twice; make them disjoint"
        )
    members += [(i,) for i in np.flatnonzero(counts == 0).tolist()]
    labels = [str(label) for label in groups] if isinstance(groups, Mapping) else []
    labels += ["+".join(names[i] for i in group) for group in members[len(labels) :]]
    if len(set(labels)) < len(labels):
        raise ValueError("groups gives a group the name of another group or input; rename it")
    return labels, members


def _membership(terms: list[Term], members: list[Term], pairs: list[Term]) -> sparse.csc_array:
    """Mark the terms that count for each first-order index, total index and pair, in that order."""
    count, owner = len(members), {i: g for g, group in enumerate(members) for i in group}
    row_of = {pair: 2 * count + number for number, pair in enumerate(pairs)}
    row_of |= {(g,): g for g in range(count)}
    marks = sparse.lil_array((len(terms), 2 * count + len(pairs)))
    for number, term in enumerate(terms):
        owners = tuple(sorted({owner[i] for i in term}))
        marks[
            number, [count + g for g in owners] + ([row_of[owners]] if len(owners) < 3 else [])
        ] = 1
    return sparse.csc_array(marks.T)


def cautions(fitted: Fitted) -> list[str]:
    notes = []
    for k, name in enumerate(fitted.outputs.names):
        if (share := fitted.unexplained(k)) > _MUCH_UNEXPLAINED:
            notes.append(
                f"the model leaves {share:.0%} of the variance of {name} unexplained; the indices "
                "describe only the rest, so look for more rows or for inputs that are not in X"
            )
    names, used = fitted.schema.names, set(fitted.used_inputs)
    if pairs := [f"{names[i]} and {names[j]}" for i, j in fitted.dependent_pairs if used & {i, j}]:
        notes.append(
            f"some inputs are dependent: {listed(pairs)}. The indices tell how the model responds "
            "when each input varies on its own, also in combinations that the data lack; "
            "shapley_effects(X) gives shares under the observed joint distribution"
        )
    return notes


def sensitivity_of(fitted: Fitted, groups: Any, confidence: float) -> Sensitivity:
    if not 0 < real(confidence, "confidence") < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}")
    names, members = _groups(groups, fitted.schema)
    outputs, count = fitted.outputs, len(members)
    each = range(outputs.count)
    variances = np.array([term_variances(fitted, k) for k in each])
    gsi = anova.sensitivity_indices(
        anova.grouped(dict(zip(fitted.terms, variances.T, strict=True)), members)
    )
    pairs: list[Term] = [term for term in gsi if len(term) == 2]
    marks = _membership(fitted.terms, members, pairs)
    intervals = np.array([share_intervals(fitted, k, marks, confidence) for k in each])
    with np.errstate(over="ignore"):
        units = np.array([np.sum(outputs.scales[outputs.parts(k)] ** 2) for k in each])
        totals = np.where(variances.any(axis=1), units, 0) * variances.sum(axis=1)

    def per_output(values: Any) -> Any:
        array = np.array(values)
        return array if not outputs.is_vector else array[0] if array.ndim > 1 else array.item()

    def per_input(index: Any) -> Array:
        return per_output(np.broadcast_to(index(gsi, count), (outputs.count, count)))

    def bracketing(rows: slice, index: Any) -> Array:
        """The same share summed in another order may differ in the last digit."""
        low, high = np.moveaxis(per_output(intervals[:, rows]), -1, 0)
        return np.stack([np.minimum(low, per_input(index)), np.maximum(high, per_input(index))], -1)

    return Sensitivity(
        variance=per_output(totals),
        gsi={term: per_output(gsi[term]) for term in sorted(gsi, key=lambda u: (len(u), u))},
        names=names,
        first_order=per_input(anova.first_order),
        total_order=per_input(anova.total_order),
        shapley=per_input(anova.shapley_values),
        first_order_interval=bracketing(slice(count), anova.first_order),
        total_order_interval=bracketing(slice(count, 2 * count), anova.total_order),
        unexplained=per_output([fitted.unexplained(k) for k in each]),
        confidence=float(confidence),
        output_names=outputs.names,
        _pair_intervals={pair: intervals[:, 2 * count + n] for n, pair in enumerate(pairs)},
        _cautions=cautions(fitted),
    )
