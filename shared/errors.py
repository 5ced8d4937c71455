"""The two failures that are not bugs."""


class InputError(ValueError):
    """A user's file, flag or setting is wrong. The message names the place and the cause."""


class LogError(RuntimeError):
    """The broker or a topic is not in a state that a service can go on from."""
