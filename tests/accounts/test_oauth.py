"""`POST /token` with Authlib's client."""

import pytest
from authlib.integrations.base_client import OAuthError
from authlib.integrations.requests_client import OAuth2Session


def test_authlib_gets_a_token_and_takes_no_refusal_for_one(world):
    vnb, url = world.vnb(), str(world.http.base_url).rstrip("/")
    with OAuth2Session("any-client", "any-secret") as session:
        session.trust_env = False
        for form, error in (
            ({"username": vnb.auth[0], "password": "wrong"}, "invalid_grant"),
            ({"grant_type": "password"}, "invalid_request"),
        ):
            with pytest.raises(OAuthError) as raised:
                session.fetch_token(f"{url}/token", **form)
            assert raised.value.error == error
        session.fetch_token(f"{url}/token", username=vnb.auth[0], password=vnb.auth[1])
        assert session.get(f"{url}/Konto").json()["vnbUuid"] == vnb.id
    assert world.http.post("/token", data={"username": "nobody", "password": "x"}).status_code == 401
    assert "error" not in world.stranger.send("GET", "/Konto").json()
