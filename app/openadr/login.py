"""OAuth2 client credentials: the id is a username, and the secret one of that person's API tokens."""

import base64
from contextlib import suppress
from urllib.parse import unquote_plus

from app.accounts.services import credentials, tokens
from app.core.database import Tx
from app.core.errors import NotAuthenticated
from app.messages import Message

_LONGEST_S = 3600


def from_basic(authorization: str) -> tuple[str, str] | None:
    scheme, _, value = authorization.strip().partition(" ")
    with suppress(ValueError):
        if scheme.lower() == "basic":
            name, _, secret = base64.b64decode(value.strip(), validate=True).decode().partition(":")
            return name, secret
    return None


def grant(tx: Tx, client_id: str, secret: str) -> dict[str, object]:
    """The access token is the API token itself, so it has that token's rights and ends with it."""
    row = credentials.by_token(tx, tokens.hash_of(secret))
    if row is None or not row.name or row.username not in (client_id, unquote_plus(client_id)):
        raise NotAuthenticated(Message("openadr-wrong-client"))
    expires_at = credentials.with_token(tx, row).expires_at
    left_s = int((expires_at - tx.now()).total_seconds()) if expires_at else _LONGEST_S
    return {"access_token": secret, "token_type": "Bearer", "expires_in": min(left_s, _LONGEST_S)}
