"""A validation's findings, in the forms that people and pipelines read."""

from optframe.validation.findings import Findings


class Report(Findings):
    """Every outcome, by solver and then by law."""

    def to_html(self) -> str:
        """One page that needs no other file and runs no script."""
        from optframe.validation.page import page

        return page(self)
