"""A statement's energy under a price mechanism, by member."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property

import numpy as np

from app.community.engine.billing import apportioned
from app.community.engine.mechanisms import Ledger, Terms
from app.community.engine.timeline import Floats
from app.community.schemas.statements import LineKind
from app.community.schemas.tariffs import MechanismTariff
from app.community.services import prices
from app.community.services.scope import Scope, Window, by_member
from app.core.database import Tx
from app.messages import Message

Position = tuple[LineKind, float, float]  # kWh, and the EUR that the member pays


class MechanismUsage:
    def __init__(self, tx: Tx, scope: Scope, tariff: MechanismTariff) -> None:
        self._scope, self._tariff = scope, tariff
        ids = sorted(set(scope.terms[0].member_ids))
        self._row, self._by_member = {id_: i for i, id_ in enumerate(ids)}, by_member(scope, ids)
        period = (scope.start, scope.end, scope.zone)
        retail, export = (
            prices.linked(tx, scope.terms[0].row.owner_id, p, *period) for p in (tariff.retail, tariff.export)
        )
        self._ledger = Ledger(len(ids), retail, export)
        self._drawn, self._fed = np.zeros((2, len(ids), 2))  # with the supplier, in kWh and EUR

    def add(self, window: Window, shared: tuple[Floats, Floats] | None = None) -> None:
        """`shared` has the own covers and the deliveries, if they are others than the window's."""
        sharing, ledger, first = window.sharings[0], self._ledger, window.start - self._scope.start
        steps = slice(first, first + window.end - window.start)
        used, made = (
            self._by_member(window.consumers, sharing.consumption),
            self._by_member(window.producers, sharing.generation),
        )
        ledger.add(first, used, made)
        cover, delivered = shared or (sharing.cover, sharing.delivered)
        for sums, rows, rest, price in (
            (self._drawn, window.consumers, sharing.consumption - cover, ledger.retail),
            (self._fed, window.producers, sharing.generation - delivered, ledger.export),
        ):
            sums += self._by_member(
                rows, rest.clip(0) @ np.column_stack([np.ones(rest.shape[1]), price[steps]])
            )

    @cached_property
    def _terms(self) -> Terms:
        return self._ledger.terms(self._tariff.kind)

    def positions(self, member_id: str, *, selling: bool) -> Iterator[Position]:
        i, ledger = self._row[member_id], self._ledger
        if selling:
            yield "EINSPEISUNG", ledger.sold_kwh[i], -self._terms.earned_eur[i]
        else:
            yield "BEZUG", ledger.bought_kwh[i], self._terms.paid_eur[i]
        if self._tariff.supplier_bills_rest:
            kwh, euro = (self._fed if selling else self._drawn)[i]
            yield ("ABZUG_NETZEINSPEISUNG", kwh, euro) if selling else ("ABZUG_NETZBEZUG", kwh, -euro)

    @cached_property
    def _due_eur(self) -> list[Decimal]:
        due = self._terms.paid_eur - self._terms.earned_eur
        if self._tariff.supplier_bills_rest:
            due = due - self._drawn[:, 1] + self._fed[:, 1]
        return apportioned(due, float(due.sum()))

    def due_eur(self, member_id: str) -> Decimal:
        """What its positions come to, in cents that add up over all members."""
        return self._due_eur[self._row[member_id]]

    def warnings(self) -> list[str]:
        if not self._tariff.supplier_bills_rest:
            return [Message("grid-energy-priced")]
        total_eur = sum(self._due_eur)
        return [Message("mechanism-not-balanced", total_eur=total_eur)] if total_eur else []

    def otherwise_eur(self, member_id: str) -> tuple[float, float]:
        """What the member would pay, for consumption and for generation, in place of these lines."""
        i = self._row[member_id]
        paid, earned = (side[i] for side in self._ledger.alone)
        if self._tariff.supplier_bills_rest:
            paid, earned = paid - self._drawn[i, 1], earned - self._fed[i, 1]
        return paid, -earned
