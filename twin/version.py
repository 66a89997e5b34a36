"""The version of the package, and of the files that it stores."""

__version__ = "0.3.0.dev0"

FORMAT_VERSION = 1
