"""The faults that fbglab reports. Every message gives the cause and then the remedy."""


class FbglabError(Exception):
    """Root of all faults that a user can mend."""


class SettingsError(FbglabError, ValueError):
    """A setting, bench file or calibration file holds something impossible."""


class FileError(FbglabError):
    """A file cannot be read or written."""


class SignalError(FbglabError):
    """A capture holds nothing that can be measured with these settings."""


class BenchError(FbglabError):
    """An instrument refused, failed or cannot be reached."""


class Cancelled(FbglabError):
    """The user stopped the work."""
