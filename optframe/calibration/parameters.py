"""What a fit may vary in a model, within what range and from where: all read off the model's fields."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from pydantic.fields import FieldInfo

from optframe.errors import DataError, shown, suggest
from optframe.implied.smiles import Floats
from optframe.registry import REGISTRY
from optframe.spec.assets import Asset, FourierAsset
from optframe.spec.model import normal_kind
from optframe.spec.numbers import LARGEST, Number

SURFACE = "local-volatility"
_LIMITS = ("gt", "ge", "lt", "le")
_MARGIN = 1e-5  # from a limit that a field may not reach
_DRAWS_A_PARAMETER = 4
_DECADES = 2.5  # below its highest start, over which a positive parameter's starts are spread


def find_model(kind: str) -> type[FourierAsset] | None:
    """Gives the installed model of that kind, or None for the surface. Any other kind is refused."""
    if (name := normal_kind(str(kind))) == SURFACE:
        return None
    installed: dict[str, type[Asset]] = REGISTRY.items("dynamics")
    able = {key: item for key, item in installed.items() if issubclass(item, FourierAsset) and item.financed}
    if name in able:
        return able[name]
    cause = ": a fit needs a characteristic function and a dividend yield" if name in installed else ""
    remedies = [suggest(name, [SURFACE, *able]), *REGISTRY.failures]
    raise DataError(". ".join([f"model cannot be {shown(kind)}{cause}", *remedies]))


@dataclass(frozen=True)
class Parameters:
    """Every number that a model adds to an asset's own fields, but for those that are None by default."""

    model: type[FourierAsset]
    names: tuple[str, ...]
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, model: type[FourierAsset]) -> "Parameters":
        """Reads the names and ranges off the model's fields, and refuses one that cannot be fitted."""
        own = {name: field for name, field in model.model_fields.items() if name not in Asset.model_fields}
        ranges = {name: found for name, field in own.items() if (found := _range(field))}
        needed = [name for name, field in own.items() if field.is_required() and name not in ranges]
        if needed or not ranges:
            cause = f"its field {needed[0]} is not one number. Give it a default" if needed else "it has none"
            raise DataError(f"the parameters of {model.kind_name()} cannot be fitted: {cause}")
        return cls(model, tuple(ranges), *np.array(list(ranges.values())).T)

    def within_range(self, values: Floats) -> Floats:
        return np.clip(values, self.lower + 1e-9, self.upper - 1e-9)

    def break_a_rule(self, spot: float, values: Floats) -> bool:
        """Tells whether the model would refuse these values together, though each is in its range."""
        fields = dict(zip(self.names, values.tolist(), strict=True))
        asset = self.model.model_construct(None, spot=spot, **fields)
        return any(rule.broken and not rule.caution for rule in asset.rules())

    def starts(self) -> tuple[Floats, Floats]:
        """Gives two arrays with a starting point a row: the fields' examples, and draws from the ranges."""
        count = _DRAWS_A_PARAMETER * max(len(self.names), 4)
        random = np.random.default_rng(0)
        # A Latin hypercube: each parameter takes each of `count` levels once.
        shares = (np.array([random.permutation(count) for _ in self.names]) + 0.5) / count
        drawn = np.array([_spread(*each) for each in zip(self.lower, self.upper, shares, strict=True)]).T
        offered = [_examples(self.model.model_fields[name]) for name in self.names]
        rows = max(map(len, offered))
        columns = [np.resize(own or np.median(drawn[:, i]), rows) for i, own in enumerate(offered)]
        return self.within_range(np.array(columns).T), self.within_range(drawn)


def _range(field: FieldInfo) -> tuple[float, float] | None:
    """Gives the lowest and highest value that a fit may try for a field, or None if it is not fitted."""
    mark = next((mark for mark in field.metadata if isinstance(mark, Number)), None)
    if field.default is None or (mark is None and field.annotation is not float):
        return None
    if mark is None:  # a plain float, perhaps with pydantic's own limits
        limits = {key: getattr(m, key) for m in field.metadata for key in _LIMITS if hasattr(m, key)}
        low, high = limits.get("gt", limits.get("ge", -LARGEST)), limits.get("lt", limits.get("le", LARGEST))
        mark = Number(low, high - _MARGIN * ("lt" in limits), exclusive="gt" in limits)
    low, high = mark.fitted or mark.usual or (mark.low, mark.high)
    low, high = max(low, mark.low + _MARGIN * mark.exclusive), min(high, mark.high)
    return (low if low > -LARGEST else -np.inf), (high if high < LARGEST else np.inf)


def _examples(field: FieldInfo) -> list[float]:
    return [float(value) for value in field.examples or [field.default] if isinstance(value, Real)]


def _spread(low: float, high: float, shares: Floats) -> Floats:
    """Maps `shares` in (0, 1) to starting values: evenly if `low` is negative, and else geometrically."""
    # An infinite end gives way to a moderate one.
    low = low if np.isfinite(low) else min(high, 0.0) - 0.5
    high = high if np.isfinite(high) else 0.5 if low < 0 else max(3.0, 10 * low)
    if low < 0:
        return low + shares * (high - low)
    spread: Floats = high * (max(low / high, 10**-_DECADES)) ** shares
    return spread
