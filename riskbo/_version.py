"""The release, apart from the package's other names, which import the report that shows it."""

__version__ = "0.1.0"
