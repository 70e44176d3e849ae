"""The errors that cbopt raises on purpose. Each message is meant to be shown as it is."""


class CboptError(Exception):
    """Base of every error below."""


class InputError(CboptError, ValueError):
    """Data, a file or an argument cannot be used."""


class TooLargeError(InputError):
    """The work cannot fit in memory or cannot end, so it was not started."""


class ModelError(CboptError, ValueError):
    """The modeling layer was asked for something that a linear model cannot say."""


class BackendError(CboptError, RuntimeError):
    """A solver is missing, cannot represent the model, or failed."""
