"""What the tools' commands take alike."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Argument(metavar="FILE.toml", help="The tool's settings.")]
Once = Annotated[bool, typer.Option("--once", help="Do one step and end.")]
