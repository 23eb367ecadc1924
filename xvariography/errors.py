"""The exception and the warning that the library raises."""


class XVariographyError(ValueError):
    """Input that cannot be used. The message says what was found and what to do."""


class XVariographyWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""
