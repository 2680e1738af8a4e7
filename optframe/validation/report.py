"""A validation's findings, in the forms that people and pipelines read."""

from optframe.validation.findings import Findings


class Report(Findings):
    """Every outcome, by solver and then by law."""

    def to_html(self) -> str:
        """One page that needs no other file and runs no script. For a spec, it prices that too."""
        from optframe.validation.page import page

        return page(self)

    def to_junit(self) -> str:
        """JUnit XML, which most pipelines can show: a suite for each solver and a test case for each law."""
        from optframe.validation.exports import junit

        return junit(self)
