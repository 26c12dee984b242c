"""An archive into its source's files."""

import os
import warnings
from pathlib import Path
from typing import Any

from ._engines import running_on
from ._native import Error
from ._sources import Source, file_name, open_archive, place_of


def restore(
    source: Source,
    folder: str | os.PathLike[str] = ".",
    *,
    name: str | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> list[Path]:
    """Writes the files that an archive was made from into a folder, and returns their paths.

    source, storage_options: As for `open`.
    name: That of the main file. By default it is the archive's without `.hsc`, with the source's extension.
    overwrite: Whether files that exist may be replaced.
    """
    place = place_of(source, storage_options)
    archive = open_archive(place)
    if not hasattr(archive, "restore_files"):
        raise Error("files can only be restored on a Unix")
    if name is None:
        name = file_name(place).removesuffix(".hsc") or "scene"
        extension = archive.scene().get("extension", "")
        if extension and not name.endswith(f".{extension}"):
            name += f".{extension}"
    main = Path(folder).expanduser() / name
    try:
        main.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Error(f"{main.parent}: {error.strerror}") from error
    with running_on("cpu", threads) as engine:
        paths = archive.restore_files(engine, main, overwrite)
    if not archive.is_byte_exact():
        warnings.warn(f"{main} has the samples of a lossy archive, and not the source's own", stacklevel=2)
    return [Path(path) for path in paths]
