"""The errors that a user is meant to read. Each message names the cause and the cure."""


class AmbientDaskError(Exception):
    """Work that could not be done. The command line prints the message and exits with status 1."""


class UsageError(AmbientDaskError, ValueError):
    """A wrong argument, setting or project file. The command line exits with status 2."""


class UnusableFileError(AmbientDaskError):
    """A file whose bytes were read but cannot be used. Reading it again would not help."""
