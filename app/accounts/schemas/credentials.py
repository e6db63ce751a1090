"""The name and password of a new account."""

from typing import Annotated

from pydantic import AfterValidator, Field

from app.core.wire import In, Name, Printable

Password = Annotated[str, Field(min_length=8, max_length=256), Printable]


def _no_colon(name: str) -> str:
    if ":" in name:
        raise ValueError("must not hold a colon, which HTTP Basic cannot carry")
    return name


class Credentials(In):
    username: Annotated[Name, AfterValidator(_no_colon)] = Field(alias="benutzername")
    password: Password = Field(alias="passwort")
