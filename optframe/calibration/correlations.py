"""The correlations of a calibrated market, which no option on one underlying can tell."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from optframe.chains.roots import as_asset_name
from optframe.errors import DataError
from optframe.estimation.estimator import estimate
from optframe.tables import ReadOptions, Source

_OLDEST = 31  # days


def estimated_correlations(
    history: Sequence[Source], names: Sequence[str], today: date | None, options: ReadOptions
) -> tuple[list[dict[str, Any]], list[str], list[str]]:
    """Gives the correlations among `names`, from closes up to today, and then notes and warnings."""
    if len(names) == 1:
        raise DataError(f"a history gives correlations, and {names[0]} is the only underlying. Leave it out")
    found = estimate(*history, end=today, **options)
    wanted = {name.upper(): name for name in names}
    ours = {
        series: wanted[key] for series in found.assets if (key := as_asset_name(series).upper()) in wanted
    }
    if missing := [name for name in names if list(ours.values()).count(name) != 1]:
        raise DataError(
            f"the history needs one series of closes for {missing[0]}, and has: {', '.join(found.assets)}. "
            "Name a column, or a file of one asset's closes, after each underlying"
        )
    correlations, notes, sample = [], [], found.sample
    for entry in found.correlations:
        first, second = entry["between"]
        if first in ours and second in ours:
            correlations.append({"between": [ours[first], ours[second]], "value": round(entry["value"], 8)})
            error = found.standard_errors[f"correlations.{first}.{second}"]
            notes.append(
                f"correlation of {ours[first]} and {ours[second]} {entry['value']:.3f} ± {error:.2g}, from "
                f"{sample.rows:,} closes, {sample.start} to {sample.end}"
            )
    warnings = list(found.warnings)
    if today and today.toordinal() - date.fromisoformat(str(sample.end)[:10]).toordinal() > _OLDEST:
        warnings.append(f"the history ends on {sample.end}, long before the quotes. Add the later closes")
    return correlations, notes, warnings
