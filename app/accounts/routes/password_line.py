"""The line for slow password checks. Whoever waits in it holds no thread."""

import asyncio
from weakref import WeakValueDictionary

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from app.accounts.model import Account
from app.accounts.schemas.accounts import PasswordIn
from app.accounts.services.logins import Logins
from app.core.database import Tx
from app.core.http.rates import address_of


class PasswordLine:
    """A client address gets one check at a time, so that its guesses delay only its own first logins."""

    def __init__(self, logins: Logins) -> None:
        self.logins = logins
        self._by_client: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._slots = asyncio.Semaphore(2)

    async def check(self, username: str, password: str, client: str) -> Account:
        if account := await run_in_threadpool(self.logins.recognise, username, password, client):
            return account
        async with self._by_client.setdefault(client, asyncio.Lock()), self._slots:
            return await run_in_threadpool(self.logins.identify, username, password, client)


async def check_password(request: Request, username: str, password: str) -> Account:
    line: PasswordLine = request.app.state.logins
    return await line.check(username, password, address_of(request.scope))


def plan_password(request: Request, tx: Tx, account: Account, body: PasswordIn) -> str:
    line: PasswordLine = request.app.state.logins
    return line.logins.plan_password(tx, account, body, address_of(request.scope))
