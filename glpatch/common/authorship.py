"""Telling the files that glpatch wrote from all others by their content, so that no others are replaced."""

import mmap
import re
from pathlib import Path

from glpatch.common.errors import InputError
from glpatch.common.files import cannot_write, require_writable

_HEAD = 1 << 16
"""The bytes at a file's start in which a signature is sought."""
_PICTURE = rb"glpatch check"
_PAGE = (
    rb'\A<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>[^<]*</title>\n'
    rb"""<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:;"""
)
_SIGNATURES = {
    "result": rb"\A\x89HDF\r\n\x1a\n.*(glpatch|format_version)",
    ".csv": rb"\A(\xef\xbb\xbf)?quantity,statistic,of,value(,note)?(,unit)?\r?\n",
    ".json": rb'\A\{\n "format_version": \d+,\n "converged": ',
    ".html": _PAGE,
    ".htm": _PAGE,
    ".vtu": rb"<!--This file was created by meshio",
    # The pictures of release 0.1 are not signed. They show by Matplotlib's 130 dots per inch, or a label.
    ".png": _PICTURE + rb"|Matplotlib version.{,200}pHYs\x00\x00\x13\xfe",
    ".jpg": _PICTURE + rb"|\A.{6}JFIF\x00..\x01\x00\x82\x00\x82",
    ".svg": _PICTURE + rb"|Matplotlib v",
    ".pdf": rb"\A%PDF",
}
"""By kind, what the head of such a file matches, in this release and in all earlier ones."""
_ANYWHERE = {
    ".vtu": rb'Name="mean".*?Name="std".*?Name="variance".*?<CellData>\s*<DataArray [^>]*Name="region"',
    ".svg": _PICTURE + rb'|<g id="legend_1">.*?<!-- outside -->',
    ".pdf": rb"/Creator \(" + _PICTURE,
}
"""What it must hold besides, where its head is that of any file from the same library."""


def _is_ours(path: Path, kind: str) -> bool:
    """Say whether a file that is not empty was written by glpatch. `kind` is "result" or a suffix."""
    with path.open("rb") as stream:
        if kind not in _SIGNATURES or not re.search(_SIGNATURES[kind], stream.read(_HEAD), re.DOTALL):
            return False
        if kind not in _ANYWHERE:
            return True
        with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return bool(re.search(_ANYWHERE[kind], content, re.DOTALL))


def require_ours(path: Path, kind: str) -> None:
    """Fail if there is a file at `path`, other than an empty one or an earlier output of that `kind`."""
    try:
        if path.exists() and path.stat().st_size and not _is_ours(path, kind):
            raise not_ours(path)
    except OSError as error:
        raise cannot_write(path, error) from None


def require_replaceable(path: Path, force: bool) -> None:
    """Fail unless `path` can be written, and nothing of anyone else's is lost unless `force` allows it."""
    require_writable(path)
    if not force:
        require_ours(path, path.suffix.lower())


def not_ours(path: Path) -> InputError:
    return InputError(
        f"cannot write '{path}': it holds the data of another program, or is damaged beyond recognition. "
        "Choose another name, move that file away, or give the command --force to replace it"
    )
