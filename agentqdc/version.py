"""The release's number, which stored points and peers are compared by."""

__version__ = "0.2.0"
