"""The version of the field format, which results record and `open_data` checks."""

FORMAT_VERSION = 3
VERSION_ATTRIBUTE = "xvariography_format_version"
