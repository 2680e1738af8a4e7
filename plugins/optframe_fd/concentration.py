"""Where nodes must concentrate because two dates are close. None of this has a derivative.

Over a short time t, a kink or a jump spreads only by σ√t. If the value is then read, or cut again, on
cells wider than that, the error depends on where the kink falls in its cell, and extrapolation fails.
"""

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_divide, safe_log, safe_sqrt
from optframe.plugin import Timeline
from optframe_fd.axis import Layer
from optframe_fd.features import Features
from optframe_fd.reach import Span

_THINNEST = 1e-3  # as a share of the deviation to expiry
_LAYER_DEVIATIONS = 3.0
_NO_LAYER = 100.0  # deviations: a layer so thick that it concentrates nothing


def focus_share(timeline: Timeline, cuts: Array | None) -> Array:
    """Gives the factor, at most 1, that narrows the nodes' focus round the spot for a cut that is soon."""
    if cuts is None:
        return jnp.ones(())
    times = jax.lax.stop_gradient(timeline.times)
    soonest = jnp.min(jnp.where(cuts & (times > 0), times, times[-1]))
    # Many cuts have made every cell smaller already.
    usual = times[-1] / jnp.maximum(jnp.sum(cuts), 1)
    return jnp.clip(2 * safe_sqrt(safe_divide(soonest, usual, 1.0)), _THINNEST, 1.0)


def thinnest_layer(timeline: Timeline, features: Features, anchor: Array, span: Span) -> Layer | None:
    """Gives a layer over the kinks and jumps that have the least time to spread before the date before."""
    if not features.fresh:
        return None
    times = jax.lax.stop_gradient(timeline.times)
    levels = jax.lax.stop_gradient(jnp.stack([level for level, _ in features.fresh]))
    # One row a level, and one column a node. Node 1 leads back to today, which `focus_share` serves.
    made = jnp.stack([nodes[2:] for _, nodes in features.fresh])
    places = safe_log(levels / anchor)[:, None] - span.moving * span.path[None, 2:]
    shares = jnp.maximum(safe_divide(jnp.diff(times)[None, 1:], times[-1], 1.0), _THINNEST**2)

    weights = jnp.where(made & (places >= span.low) & (places <= span.high), shares**-2, 0.0)
    weights = safe_divide(weights, jnp.sum(weights))
    centre = jnp.sum(weights * places)
    own_widths = shares * (_LAYER_DEVIATIONS * span.deviation) ** 2
    thickness = safe_sqrt(jnp.sum(weights * (own_widths + 4 * (places - centre) ** 2)))
    return Layer(centre, jnp.where(thickness > 0, thickness, _NO_LAYER * span.deviation))
