"""How large a file, and what it unpacks to, may be."""

from fmgsc_link._common import FmgscError

MAX_FILE_BYTES = 128 << 20


def check_size(size: float) -> None:
    """Refuse what would take more memory than a file may."""
    if size > MAX_FILE_BYTES:
        raise FmgscError(
            f"unpacked, the array is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"
        )
