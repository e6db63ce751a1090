"""The name and password of a new account."""

from typing import Annotated

from pydantic import AfterValidator, Field

from app.core.wire import In, Name, Printable
from app.messages import Message

Password = Annotated[str, Field(min_length=8, max_length=256), Printable]


def _no_colon(name: str) -> str:
    if ":" in name:
        raise ValueError(Message("colon-in-name"))
    return name


Username = Annotated[Name, AfterValidator(_no_colon)]


class Credentials(In):
    username: Username = Field(alias="benutzername")
    password: Password = Field(alias="passwort")
