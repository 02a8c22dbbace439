"""What linksim raises and warns with."""


class InputError(ValueError):
    """A user's mistake. The message names the cause and stands without a traceback."""


class LinksimWarning(UserWarning):
    """The result can be computed, but may not mean what the user expects."""
