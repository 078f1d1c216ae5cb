"""Secrets and key files: the site file says where they are, and never holds them."""

import os
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator
from pydantic.json_schema import SkipJsonSchema

from weirwatch.detectors.options import Options
from weirwatch.drivers.errors import InputError

LONGEST_SECRET, LARGEST_FILE = 4096, 2**20  # bytes
WARN_AHEAD = timedelta(days=60)  # of a certificate's end
_VARIABLE = r"^\$\{([A-Za-z_][A-Za-z0-9_]*)\}$"
_SPELLINGS = 'Write "${VARIABLE}", {file: PATH} or {credential: NAME}'


def _from_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path


SitePath = Annotated[Path, AfterValidator(_from_site_file)]  # a relative one starts at the file


def _or_variable(schema: dict[str, Any]) -> None:
    schema |= {"type": ["object", "string"], "pattern": _VARIABLE}


class Secret(Options, json_schema_extra=_or_variable):
    """`"${VARIABLE}"`, `{file: PATH}` or `{credential: NAME}`. It is read each time it is used."""

    file: SitePath | None = None
    """A file that holds only the secret."""
    credential: str | None = Field(default=None, pattern=r"^[\w][\w.-]*$")
    """A credential that systemd loads for the service."""
    variable: SkipJsonSchema[str | None] = None

    @model_validator(mode="before")
    @classmethod
    def _never_the_secret_itself(cls, given: Any) -> Any:
        if isinstance(given, str) and (match := re.match(_VARIABLE, given)):
            return {"variable": match[1]}
        if isinstance(given, dict) and given.keys() <= {"file", "credential"}:
            return given
        if isinstance(given, dict):  # the key is not echoed: it may be the secret
            raise ValueError(f"a secret may not stand here, and has no such key. {_SPELLINGS}")
        raise ValueError(f"a secret may not stand in the site file. {_SPELLINGS}")

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(each is not None for each in (self.file, self.credential, self.variable)) != 1:
            raise ValueError(f"name one place for the secret. {_SPELLINGS}")
        return self

    def reveal(self) -> str:
        """Raises an `InputError` that names the place, if nothing is there."""
        if self.variable:
            if secret := os.environ.get(self.variable):
                return secret
            raise InputError(f"the environment variable {self.variable} is not set")
        if self.file:
            return _read(self.file)
        if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
            return _read(Path(folder, self.credential or ""))
        raise InputError(f"no credential {self.credential}: systemd has not loaded any")


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(LARGEST_FILE)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None


def expiry_notice(whose: str, end: datetime) -> str | None:
    """A clause about a certificate, once its end is near."""
    left = end - datetime.now(UTC)
    if left > WARN_AHEAD:
        return None
    return f"{whose} {'expired' if left < timedelta() else 'expires'} on {end:%Y-%m-%d}"


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(LONGEST_SECRET + 1)
        secret = content.decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{path}: cannot read the secret: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: a secret must be UTF-8 text") from None
    if not secret or len(content) > LONGEST_SECRET:
        raise InputError(f"{path}: a secret must have 1 to {LONGEST_SECRET} bytes")
    return secret
