"""A futures price."""

from typing import ClassVar, Literal, final

from optframe.plugin import LognormalAsset


@final
class Future(LognormalAsset):
    """A lognormal price that costs nothing to hold, and so has no drift (Black, 1976)."""

    kind: Literal["future"] = "future"

    financed: ClassVar[bool] = False
    dividend_yield: ClassVar[float] = 0.0  # type: ignore[misc]  # not a field, so a spec cannot set it
