"""The one exception that users are meant to see, and what its messages call a source."""

STANDARD_INPUT = "-"


def source_title(name: str) -> str:
    """The name of a file or a port, as it can stand in a sentence."""
    return "standard input" if name == STANDARD_INPUT else name


class EdgeError(Exception):
    """A failure that the user can mend. Its message is one line, with the cause and the remedy.

    Examples
    --------
    >>> import edge
    >>> try:
    ...     edge.Classifier(rate=250, fusion="mean")
    ... except edge.EdgeError as error:
    ...     print(error)
    There is no fusion 'mean'. Choose from: stored, uniform, doubling.
    """


class UsageError(EdgeError):
    """Options that are wrong or do not go together. The command's exit status is then 2."""


class Stopped(Exception):
    """A live source has given all that it had received when the user stopped it."""
