"""Common contracts as typed fields, so that they need no expressions. Each stands for a few events."""

from optframe.plugin import PackagedContract, hookimpl
from optframe_contracts.autocall import Autocall
from optframe_contracts.lookback import Lookback
from optframe_contracts.resets import Cliquet, ForwardStart

__all__ = ["Autocall", "Cliquet", "ForwardStart", "Lookback"]


@hookimpl
def optframe_contracts() -> list[type[PackagedContract]]:
    return [Lookback, ForwardStart, Cliquet, Autocall]
