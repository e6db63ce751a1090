"""The people of an account, and the single-use codes with which they set a password.

The lock on the account's stamp puts changes of its people in order.
"""

from collections.abc import Sequence
from datetime import timedelta
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.schemas.people import CodeOut, NewPasswordIn, PersonIn, PersonOut
from app.accounts.services import accounts, credentials, logins, tokens
from app.accounts.tables import people
from app.accounts.tables import tokens as token_table
from app.core import passwords, stamps
from app.core.database import Row, Tx
from app.core.errors import BadInput, Conflict, Fault, NotAllowed, NotFound, TooLarge
from app.messages import Message

MAX_PEOPLE, CODE_LIFETIME = 500, timedelta(days=3)
_c = people.c


def require_login(account: Account) -> None:
    """Otherwise an API token could give itself a password, which would outlive its revocation."""
    if account.api_token_id:
        raise NotAllowed(Message("needs-login"))


def _present(tx: Tx, account_id: UUID) -> Sequence[Row]:
    query = sa.select(people).where(_c.account_id == account_id, _c.username.is_not(None))
    return tx.all(query.order_by(_c.created_at, _c.username))


def _one(tx: Tx, account_id: UUID, person_id: UUID) -> Row:
    for person in _present(tx, account_id):
        if person.id == person_id:
            return person
    raise NotFound("person", person_id)


def _shown(person: Row, code: str | None = None) -> PersonOut:
    return PersonOut(
        id=person.id,
        username=person.username,
        code=code,
        code_expires_at=person.code_expires_at,
        read_only=not person.may_act,
        has_password=person.password_hash is not None,
        created_at=person.created_at,
    )


def list_people(tx: Tx, account_id: UUID) -> list[PersonOut]:
    return [_shown(person) for person in _present(tx, account_id)]


def _new_code(tx: Tx, person_id: UUID) -> str:
    """It replaces an earlier one."""
    code = tokens.new_secret()
    values = {"code_hash": tokens.hash_of(code), "code_expires_at": tx.now() + CODE_LIFETIME}
    tx.change(people.update().where(_c.id == person_id).values(values))
    return code


def plan_person(account: Account, body: PersonIn) -> str | None:
    """The hash of the password, if one is given."""
    require_login(account)
    return passwords.hashed(body.password) if body.password else None


def add(tx: Tx, account: Account, body: PersonIn, password_hash: str | None) -> PersonOut:
    stamps.hold(tx, [account.id])
    if len(_present(tx, account.id)) >= MAX_PEOPLE:
        raise TooLarge(Message("too-many-people", most=MAX_PEOPLE))
    person_id = uuid4()
    row = {"id": person_id, "account_id": account.id, "username": body.username, "created_at": tx.now()}
    if not tx.insert_new(people, row | {"password_hash": password_hash, "may_act": not body.read_only}):
        raise Conflict(Fault(("username",), body.username, Message("name-taken")))
    code = None if password_hash else _new_code(tx, person_id)
    return _shown(_one(tx, account.id, person_id), code)


def _require_someone_to_act(tx: Tx, account_id: UUID) -> None:
    if not any(person.may_act and person.password_hash for person in _present(tx, account_id)):
        raise Conflict(Message("last-acting-person"))


def set_read_only(tx: Tx, account: Account, person_id: UUID, read_only: bool) -> PersonOut:
    """It holds for the person's tokens too."""
    require_login(account)
    stamps.change_access(tx, account.id)
    _one(tx, account.id, person_id)
    tx.change(people.update().where(_c.id == person_id).values(may_act=not read_only))
    _require_someone_to_act(tx, account.id)
    return _shown(_one(tx, account.id, person_id))


def remove(tx: Tx, account: Account, person_id: UUID) -> PersonOut:
    """With all their logins and API tokens. Who may only read can remove only themselves."""
    require_login(account)
    stamps.change_access(tx, account.id)
    person = _one(tx, account.id, person_id)
    if not account.may_act and person_id != account.acting_person_id:
        raise NotAllowed(Message("read-only"))
    gone = dict.fromkeys(("username", "password_hash", "code_hash", "code_expires_at"))
    tx.change(people.update().where(_c.id == person_id).values(**gone, former_name=person.username))
    tx.change(token_table.delete().filter_by(account_id=account.id, person_id=person_id))
    _require_someone_to_act(tx, account.id)
    return _shown(person)


def issue_reset(tx: Tx, account_id: UUID, username: str | None) -> CodeOut:
    """The old password holds until the code is used."""
    if accounts.require_exists(tx, account_id).erased:
        raise Conflict(Message("account-erased"))
    stamps.hold(tx, [account_id])
    present = _present(tx, account_id)
    meant = [person for person in present if username in (None, person.username)]
    if len(meant) != 1:
        names = [person.username for person in present]
        raise BadInput(Fault(("username",), username, Message("person-not-named", names=names)))
    code = _new_code(tx, meant[0].id)
    return CodeOut.model_validate(_shown(_one(tx, account_id, meant[0].id), code).model_dump(by_alias=False))


def holder_of(tx: Tx, body: NewPasswordIn) -> Account:
    """Whose code it is."""
    valid = (_c.code_hash == tokens.hash_of(body.code.strip()), _c.code_expires_at > tx.now())
    username = tx.scalar(sa.select(_c.username).where(*valid))
    if username is None or (row := credentials.by_name(tx, username)) is None:
        raise BadInput(Fault(("code",), None, Message("reset-code-unknown")))
    return credentials.with_password(row)


def plan_new_password(tx: Tx, body: NewPasswordIn) -> str:
    """The hash. Only the holder of a code can cause that work."""
    holder_of(tx, body)
    return passwords.hashed(body.password)


def use_code(tx: Tx, body: NewPasswordIn, password_hash: str) -> Account:
    stamps.hold(tx, [holder_of(tx, body).id])
    holder = holder_of(tx, body)  # again, since a twin request may have used the code meanwhile
    logins.set_password(tx, holder, password_hash)
    return holder
