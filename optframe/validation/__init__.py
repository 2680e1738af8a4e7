"""Laws that every sound solver meets, and the means to try them.

A plugin may import `Law` at its top: JAX and hypothesis load only with the names that need them.
"""

from typing import TYPE_CHECKING

from optframe.lazy import exports as _exports
from optframe.validation.law import Law
from optframe.validation.laws import catalogue
from optframe.validation.quote import Quote

if TYPE_CHECKING:
    from optframe.validation.case import Case
    from optframe.validation.findings import Outcome
    from optframe.validation.report import Report
    from optframe.validation.running import conformance_tests, validate
    from optframe.validation.strategies import specs
else:
    __getattr__, __dir__ = _exports(globals())

__all__ = ["Case", "Law", "Outcome", "Quote", "Report", "catalogue", "conformance_tests", "specs", "validate"]
