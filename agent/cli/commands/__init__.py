"""The commands and their arguments. Each imports its work only when it runs, so help is quick."""

from pathlib import Path

import click

FILE = click.Path(path_type=Path, readable=False)
