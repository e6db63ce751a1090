"""The platform, as a tool reaches it."""

import os
import time
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from typing import Any, Self

import httpx
import orjson
from pydantic import Field, HttpUrl, SecretStr, model_validator

from app.actors.config import Config
from app.actors.errors import ADVICE, ToolError
from app.messages import Message, catalogue

Json = Any


class PlatformConfig(Config):
    """The `[platform]` part of a tool's file. A secret can stand in the variable that `…_env` names."""

    url: HttpUrl
    username: str | None = None
    password: SecretStr | None = None
    password_env: str | None = None
    token: SecretStr | None = None
    token_env: str | None = None
    poll_seconds: float = Field(5, gt=0, le=600)

    @model_validator(mode="after")
    def _one_way_in(self) -> Self:
        secrets = [self.password, self.password_env, self.token, self.token_env]
        if secrets.count(None) != 3 or bool(self.username) != any(secrets[:2]):
            raise ValueError("needs username with password or password_env, or else token or token_env.")
        return self

    def secret(self) -> str:
        if given := self.password or self.token:
            return given.get_secret_value()
        name = self.password_env or self.token_env or ""
        if not os.environ.get(name):
            raise ToolError(f"The environment variable {name}, which [platform] names, is not set.")
        return os.environ[name]


class Away(ToolError):
    """No answer, or one that says to try again. A POST may or may not have been stored."""


class Refused(ToolError):
    """The platform's last word on a request: the same one would be refused again."""

    def __init__(self, status: int, detail: str, codes: Collection[str] = ()) -> None:
        super().__init__(detail)
        self.status = status
        self.codes = codes  # of its faults


class NotAdmitted(ToolError):
    """The platform does not take the credentials."""


def _codes_of(problem: Json) -> set[str]:
    return {fault["code"] for fault in (problem, *problem.get("errors", ())) if "code" in fault}


def _cause_of(problem: Json) -> str:
    """The platform's text, unless the catalogue has advice for a tool's user."""
    if (problem.get("code"), "tool") not in catalogue.entries("en"):
        return problem["detail"]
    return ADVICE.of(Message.restored(problem["code"], problem["parameters"], problem["detail"]))


class Client:
    def __init__(self, config: PlatformConfig) -> None:
        self.config = config
        self.url = str(config.url).rstrip("/")
        local = config.url.host in ("localhost", "127.0.0.1", "[::1]")  # a proxy cannot reach our loopback
        timeout = httpx.Timeout(90, connect=5)
        plain = config.url.scheme == "http"  # then no time goes into loading certificates
        self._http = httpx.Client(base_url=self.url, timeout=timeout, trust_env=not local, verify=not plain)
        self._headers = {"Content-Type": "application/json"}
        secret = config.secret()
        if not config.username and not (secret.isascii() and secret.isprintable()):
            raise ToolError("The token of [platform] holds a character that no token has.")
        self._auth = httpx.BasicAuth(config.username, secret) if config.username else None
        self._bearer = {} if self._auth else {"Authorization": f"Bearer {secret.strip()}"}

    def _send(self, method: str, path: str, headers: dict[str, str], **options: Any) -> httpx.Response:
        try:
            own = headers if "files" in options else self._headers | headers
            response = self._http.request(method, path, headers=own, **options)
        except httpx.RequestError as error:
            raise Away(
                f"The platform at {self.url} does not answer: {error or type(error).__name__}"
            ) from None
        status = response.status_code
        if status in (200, 202) and response.headers.get("content-type", "").startswith("application/json"):
            return response
        # Anything but the platform's own problem details comes from a proxy, or from another service.
        if response.headers.get("content-type") != "application/problem+json":
            raise Away(f"{self.url}{path} answers {status}, and not as the platform does. Is the url right?")
        problem = response.json()
        detail = f"{method} {path}: {_cause_of(problem)}"
        if status in (408, 429) or status >= 500:
            raise Away(f"The platform at {self.url} answers {status} to {detail}")
        if status == 401 or problem.get("code") == "read-only":
            raise NotAdmitted(f"The platform refuses the login. {detail}")
        raise Refused(status, detail, _codes_of(problem))

    def get(self, path: str, **query: Any) -> Json:
        given = {name: value for name, value in query.items() if value is not None}
        return self._send("GET", path, self._bearer, auth=self._auth, params=given).json()

    def items(self, path: str, after: str | None = None, **query: Any) -> Iterator[Json]:
        """A whole list, page by page."""
        limit = 1000
        while True:
            yield from (page := self.get(path, afterCreationTime=after, limit=limit, **query))
            if len(page) < limit:
                return
            after = page[-1]["creationTime"]

    def post(self, path: str, body: Json, key: str | None = None, *, anonymous: bool = False) -> Json:
        """One attempt. `body` can be JSON text already, and `key` is its `Idempotency-Key`."""
        content = body if isinstance(body, bytes) else to_json(body)
        headers = ({"Idempotency-Key": key} if key else {}) | ({} if anonymous else self._bearer)
        return self._send(
            "POST", path, headers, auth=None if anonymous else self._auth, content=content
        ).json()

    def delete(self, path: str) -> Json:
        return self._send("DELETE", path, self._bearer, auth=self._auth).json()

    def upload(self, path: str, content: bytes, form: dict[str, str]) -> Json:
        """A file. If the platform makes a job of it, this waits for the job's result."""
        answer = self._send("POST", path, self._bearer, auth=self._auth, files={"datei": content}, data=form)
        if answer.status_code == 200:
            return answer.json()
        job = f"/Auftraege/{answer.json()['auftragUuid']}"
        while self.get(job)["status"] in ("WARTEND", "LAEUFT"):
            time.sleep(1)
        return self.get(f"{job}/Ergebnis")

    def close(self) -> None:
        self._http.close()


def span_of(entry: Json) -> tuple[datetime, datetime]:
    return datetime.fromisoformat(entry["startzeit"]), datetime.fromisoformat(entry["endzeit"])


def duration_of(text: str) -> timedelta:
    hours, minutes, seconds = map(float, text.split(":"))
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


def to_json(value: Json) -> bytes:
    """Takes times, arrays and decimals too."""
    return orjson.dumps(value, default=str, option=orjson.OPT_SERIALIZE_NUMPY)
