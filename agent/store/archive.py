"""Parts as bytes: a zip of numpy arrays with a JSON index. Nothing in it is a pickle."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

from weirwatch.agent.engine.parts import Part, Parts
from weirwatch.agent.store.upgrade import upgraded

FORMAT = 2
LARGEST = 2**31  # bytes, unpacked
_INDEX = "index.json"


class ArchiveError(Exception):
    pass


def pack(parts: Mapping[str, Part]) -> bytes:
    """The same parts always give the same bytes."""
    index = {
        name: {"tags": list(part.tags), "facts": part.facts, "arrays": list(part.arrays)}
        for name, part in parts.items()
    }
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:

        def add(name: str, content: bytes) -> None:
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)

        add(_INDEX, json.dumps({"format": FORMAT, "parts": index}).encode())
        for number, part in enumerate(parts.values()):
            for name, array in part.arrays.items():
                content = io.BytesIO()
                np.save(content, array, allow_pickle=False)
                add(f"{number}/{name}.npy", content.getvalue())
    return packed.getvalue()


def unpack(packed: bytes) -> Parts:
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST:
                raise ArchiveError("it unpacks to more than 2 GB")
            index = json.loads(archive.read(_INDEX))
            if index["format"] > FORMAT:
                raise ArchiveError(f"it has format {index['format']}, from a later release")
            parts = {
                name: Part(
                    tuple(part["tags"]),
                    {
                        array: np.load(io.BytesIO(archive.read(f"{number}/{array}.npy")))
                        for array in part["arrays"]
                    },
                    part["facts"],
                )
                for number, (name, part) in enumerate(index["parts"].items())
            }
            return upgraded(parts) if index["format"] == 1 else parts
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ):
        raise ArchiveError("it is damaged") from None
