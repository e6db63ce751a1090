"""Invitations, and the accounts that are made from them."""

from dataclasses import asdict, replace
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account, Role, Verification, VnbSettings
from app.accounts.schemas.accounts import AccountOut, Credentials, InvitationOut, SettingsIn, VnbIn, VnbOut
from app.accounts.services import cells
from app.accounts.tables import accounts, connections, invitations, people
from app.core import passwords, stamps
from app.core.database import Row, Tx, locked
from app.core.errors import BadInput, Conflict, Fault, NotFound
from app.core.jobs import queue
from app.messages import Message


def invite(tx: Tx, role: Role) -> InvitationOut:
    row = {"id": uuid4(), "role": role, "created_at": tx.now()}
    tx.insert(invitations, row)
    return InvitationOut.model_validate(row)


def list_invitations(tx: Tx) -> list[InvitationOut]:
    query = sa.select(invitations, accounts.c.username).outerjoin(accounts, accounts.c.id == invitations.c.id)
    return [InvitationOut.model_validate(row) for row in tx.all(query.order_by(invitations.c.created_at))]


def withdraw_invitation(tx: Tx, invitation_id: UUID) -> InvitationOut:
    this = invitations.c.id == invitation_id
    if (invitation := tx.first(locked(sa.select(invitations).where(this)))) is None:
        raise NotFound(Message("no-such-invitation", invitation=invitation_id))
    if invitation.used_at:
        raise Conflict(Fault(("uuid",), invitation_id, Message("invitation-used")))
    tx.change(invitations.delete().where(this))
    return InvitationOut.model_validate(invitation)


def invited_role(tx: Tx, invitation_id: UUID) -> Role | None:
    return tx.scalar(sa.select(invitations.c.role).where(invitations.c.id == invitation_id))


def _unused_invitation(tx: Tx, body: VnbIn) -> Row:
    invitation = tx.first(locked(sa.select(invitations).where(invitations.c.id == body.invitation_id)))
    if invitation is None:
        raise BadInput(Fault(("invitation_id",), body.invitation_id, Message("invitation-unknown")))
    if invitation.used_at:
        raise Conflict(Fault(("invitation_id",), body.invitation_id, Message("invitation-used")))
    if invitation.role is Role.VNB and body.lead_time is None:
        raise BadInput(Fault(("lead_time",), None, Message("required")))
    if invitation.role is not Role.VNB and body.cells:
        raise BadInput(Fault(("cells",), None, Message("cells-need-vnb")))
    if faults := [
        fault for i, cell in enumerate(body.cells) for fault in cells.faults_of(cell, ("cells", i))
    ]:
        raise BadInput(*faults)
    return invitation


def _changed(settings: VnbSettings, body: SettingsIn) -> VnbSettings:
    given = {name: getattr(body, name) for name in body.model_fields_set & SettingsIn.model_fields.keys()}
    if body.verification:
        terms = body.verification.model_dump(by_alias=False, exclude_none=True)
        given["verification"] = replace(settings.verification or Verification(), **terms)
    return replace(settings, **given)


def plan_registration(tx: Tx, body: VnbIn) -> str:
    """The password's hash. Only the holder of an invitation can cause that work."""
    _unused_invitation(tx, body)
    return passwords.hashed(body.credentials.password)


def register(tx: Tx, body: VnbIn, password_hash: str) -> VnbOut:
    invitation = _unused_invitation(tx, body)
    tx.change(invitations.update().where(invitations.c.id == invitation.id).values(used_at=tx.now()))
    account, settings = Account(invitation.id, invitation.role), None
    if invitation.role is Role.VNB and body.lead_time:
        settings = _changed(VnbSettings(body.lead_time), body)
    create(tx, account, body.credentials, password_hash, settings)
    made = [cells.create(tx, account, cell) for cell in body.cells]
    return _vnb_out(row_of(tx, account.id)).model_copy(update={"cells": made or None})


def create(
    tx: Tx,
    account: Account,
    credentials: Credentials,
    password_hash: str,
    settings: VnbSettings | None = None,
) -> None:
    """With its first person, who has the account's id and name."""
    row = {"id": account.id, "username": credentials.username, "created_at": tx.now()}
    person = {"account_id": account.id, "password_hash": password_hash, "may_act": True}
    is_new = tx.insert_new(accounts, row | {"role": account.role, "settings": settings})
    if not (is_new and tx.insert_new(people, row | person)):
        raise Conflict(Fault(("credentials", "username"), credentials.username, Message("name-taken")))
    stamps.enrol(tx, account.id)


def row_of(tx: Tx, account_id: UUID) -> Row:
    return tx.one(sa.select(accounts).where(accounts.c.id == account_id))


def require_exists(tx: Tx, account_id: UUID) -> Row:
    """For the platform operator, who can name any."""
    if (row := tx.first(sa.select(accounts).where(accounts.c.id == account_id))) is None:
        raise NotFound(Message("account-unknown", account=account_id))
    return row


def set_suspended(tx: Tx, account_id: UUID, suspended: bool) -> None:
    """A suspension cancels its jobs. Its credentials are kept, and hold again afterwards."""
    require_exists(tx, account_id)
    if suspended:
        queue.cancel_all(tx, account_id)
    this = accounts.update().where(accounts.c.id == account_id, ~accounts.c.erased)
    if not tx.change(this.values(suspended=suspended)):
        raise Conflict(Message("account-erased"))
    stamps.change_access(tx, account_id)


def settings_of(tx: Tx, vnb_id: UUID) -> VnbSettings:
    settings: VnbSettings = row_of(tx, vnb_id).settings
    return settings


def describe(tx: Tx, account: Account) -> AccountOut:
    holds = tx.scalar(sa.select(sa.exists().where(connections.c.holder_id == account.id)))
    name = row_of(tx, account.id).username
    return AccountOut(
        role=account.role,
        username=account.username or name,
        account_id=account.id,
        account_name=name,
        person_id=account.acting_person_id,
        read_only=not account.may_act,
        vnb_id=None if account.role is Role.BIDDER else account.id,
        bidder_id=account.id if holds or account.role is Role.BIDDER else None,
    )


def _vnb_out(row: Row) -> VnbOut:
    return VnbOut.model_validate(row._asdict() | (asdict(row.settings) if row.settings else {}))


def get_vnb(tx: Tx, account: Account, vnb_id: UUID) -> VnbOut:
    if vnb_id != account.id:
        raise NotFound("vnbUuid", vnb_id)
    return _vnb_out(row_of(tx, vnb_id))


def change_settings(tx: Tx, account: Account, vnb_id: UUID, body: SettingsIn) -> VnbOut:
    get_vnb(tx, account, vnb_id)
    own = accounts.c.id == account.id
    settings = tx.scalar(locked(sa.select(accounts.c.settings).where(own)))
    tx.change(accounts.update().where(own).values(settings=_changed(settings, body)))
    return get_vnb(tx, account, vnb_id)
