"""PS-16 6.1.5: what each input is, and how the prediction depends on it, in tables that need no statistics to read."""

from collections.abc import Mapping

import numpy as np

from pems.base.figures import figure, share
from pems.modelfile import Model
from pems.reports.render.document import Block, Table
from pems.reports.training.plot_data import Effect, PairedData, effect, input_label, paired_data

_LOAD_POINTS = (0.05, 0.25, 0.5, 0.75, 0.95)
# A change of less than this share of the mean reading is not worth a word.
_SLIGHT = 0.005


def tags_table(model: Model, aliases: Mapping[str, str] | None = None) -> Table:
    """A model from before roles were kept has none to show. `aliases` are tags stated since its training."""
    manifest, witnesses = model.manifest, model.sensor_submodel.design.witnesses
    rows = [
        [
            f"{name} (witness)" if name in witnesses else name,
            {**manifest.data.aliases, **(aliases or {})}.get(name, name),
            manifest.roles.get(name, "–").replace("_", " ").replace("o2", "O2"),
            manifest.input_units.get(name, "not stated"),
        ]
        for name in (*model.inputs, *witnesses)
    ]
    kind = f" The kind of unit is: {manifest.unit_kind}." if manifest.unit_kind not in (None, "other") else ""
    return Table(["Input", "Historian tag", "Role", "Units"], rows, "wwll", f"Where each input comes from.{kind}")


def dependence_blocks(model: Model, target: str) -> list[Block]:
    data = paired_data(model, target)
    return [_each_input(model, target, data), *_physical_factor(model, target), *_load_points(model, target, data)]


def _each_input(model: Model, target: str, data: PairedData) -> Table:
    mean = float(np.abs(data.measured).mean()) or 1.0
    effects = {name: effect(model, target, data.inputs, name) for name in model.inputs}
    rows = [
        [
            input_label(model, name),
            f"{figure(own.at[0])} to {figure(own.at[-1])}",
            _course(own, mean),
            figure(own.size, 3),
            share(own.size / mean),
        ]
        for name, own in sorted(effects.items(), key=lambda item: -item[1].size)
    ]
    header = ["As this input rises", "Through", f"{target}", f"By ({model.outputs[target].units})", "Share of its mean"]
    caption = (
        f"How the predicted {target} depends on each input over the development data, with the others held as they "
        "were; the largest effect first. Inputs that move together share their effect."
    )
    return Table(header, rows, "wrlrr", caption)


def _physical_factor(model: Model, target: str) -> list[Block]:
    rows = [
        [
            own.term,
            figure(own.centre, 4),
            f"{own.prior_slope:g} ± {own.prior_doubt:g}".replace("-", "−"),
            f"{figure(own.slope, 3)} ± {figure(own.doubt, 2)}",
        ]
        for own in model.manifest.targets[target].prior
    ]
    caption = (
        f"The physical factor in the predicted {target} is exp(Σ slope × (term − its mean)). Each slope starts from "
        "what combustion is known to do, as in 40 CFR 60.335(b)(1) for the weather, and the data move it as far as "
        "their evidence goes. ± is one standard deviation."
    )
    return (
        [Table(["Term", "Mean", "Slope before the data", "Slope in the model"], rows, "wrrr", caption)] if rows else []
    )


def _course(own: Effect, mean: float) -> str:
    if own.size < _SLIGHT * mean:
        return "hardly moves"
    first, last, top, bottom = own.change[0], own.change[-1], own.change.max(), own.change.min()
    peak, dip = top - max(first, last) > own.size / 5, min(first, last) - bottom > own.size / 5
    if peak and dip:
        return "goes up and down"
    return "rises, then falls" if peak else "falls, then rises" if dip else "rises" if last > first else "falls"


def _load_points(model: Model, target: str, data: PairedData) -> list[Block]:
    """Real rows, since a mean of several may be a state that the unit is never in."""
    usable = np.flatnonzero(np.isfinite(data.load) & (data.modes == "normal"))
    if len(usable) < len(_LOAD_POINTS):
        return []
    by_load = usable[data.load[usable].argsort(kind="stable")]
    chosen = by_load[(np.array(_LOAD_POINTS) * len(by_load)).astype(int)]
    points, units = data.inputs.iloc[chosen], model.outputs[target].units
    rows = [[input_label(model, name), *map(figure, points[name])] for name in model.inputs]
    rows += [[name, *map(str, points[name])] for name in model.envelope.conditions]
    rows.append([f"Predicted {target} ({units})", *map(figure, model.steady_values(points, target))])
    rows.append([f"Measured {target} ({units})", *map(figure, data.measured[chosen])])
    caption = (
        f"Five rows of the development data, at the 5th to the 95th percentile of {model.manifest.load}, and what the "
        "model gives when the unit is held there."
    )
    return [Table(["", "Lowest load", "Low", "Middle", "High", "Highest load"], rows, "wrrrrr", caption)]
