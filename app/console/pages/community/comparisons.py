"""Keys and price mechanisms side by side, and who sold to whom."""

from collections import defaultdict
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import Response

from app.community.engine.keys import Distribution
from app.community.engine.timeline import day_of, step_of
from app.community.schemas.communities import CommunityOut
from app.community.schemas.runs import ComparisonIn, ComparisonOut, SuggestionIn, SuggestionOut
from app.community.schemas.views import SuppliesOut, ViewIn
from app.community.services import comparisons, views
from app.console import charts, routing
from app.console.charts import Series
from app.console.pages.community import tariffs
from app.console.pages.community.common import HOME, Values, calculated, period, show
from app.console.visits import AsManager
from app.core.errors import BadInput
from app.pricing.schemas.mechanisms import PricingIn, PricingOut
from app.pricing.services import mechanisms

router = routing.router(HOME)
_EXAMPLE_CENTS = {"retail": Decimal(20), "export": Decimal(6)}


@router.get("/{community_id}/keys")
def keys_page(visit: AsManager, community_id: UUID) -> Response:
    def look(community: CommunityOut) -> Values:
        days, t = period(visit), visit.t
        order = ComparisonIn.model_validate(days | {"varianten": [{"verteilung": d} for d in Distribution]})
        result = ComparisonOut.from_json(calculated(visit, comparisons.COMPARISON, order, community_id))
        variants, keys, refusal = result.variants, defaultdict(list), None
        has_keys = any(participation.key_percent is not None for participation in community.participations)
        static = t("Static", "Statisch") + ("" if has_keys else t(", equal parts", ", gleiche Teile"))
        titles = [t("As it is", "Wie bisher"), t("Dynamic", "Dynamisch"), static]
        try:
            asked = SuggestionIn.model_validate(days)
            best = SuggestionOut.from_json(
                calculated(visit, comparisons.SUGGESTION, asked, community_id, "best")
            )
        except BadInput as error:
            refusal = error.faults[0].detail
        else:
            variants = [*variants, best.variants[1]]
            titles.append(t("Static, suggested", "Statisch, Vorschlag"))
            member_of = {
                (participation.point_id, participation.direction): participation.member_id
                for participation in community.participations
                if participation.first_day <= result.last_day
            }
            for term in best.terms:
                keys[member_of.get((term.point_id, term.direction))].append(term)
        rows = [
            row
            for row in zip(*(variant.members for variant in variants), strict=True)
            if row[0].consumption_kwh
        ]
        series = [
            Series(title, [variant.total.cover_kwh], colour)
            for title, variant, colour in zip(titles, variants, (6, 3, 1, 2), strict=False)
        ]
        return {
            "result": result,
            "variants": list(zip(titles, variants, strict=True)),
            "chart": charts.bars(visit.locale, t("Own cover", "Eigendeckung"), "kWh", [""], series, False),
            "members": visit.slice(rows, 50),
            "keys": keys,
            "refusal": refusal,
        }

    return show(visit, community_id, "keys", look)


def _days_of(result: PricingOut, zone: ZoneInfo) -> Values:
    first = step_of(result.start) if result.start else 0
    return {"first_day": day_of(first, zone), "last_day": day_of(first + result.steps - 1, zone)}


@router.get("/{community_id}/prices")
def prices_page(visit: AsManager, community_id: UUID) -> Response:
    form, t, spot = visit.form, visit.t, tariffs.spot_options(visit)

    def look(community: CommunityOut) -> Values:
        stored = tariffs.entries(community.tariff)
        cents = {
            name: example_cents if stored.get(name) is None else stored[name]
            for name, example_cents in _EXAMPLE_CENTS.items()
        }
        retail, export = (
            {
                "euroProKwh": tariffs.euros(form, name, required=True)
                if name in form
                else example_cents / 100,
                "preisreiheUuid": tariffs.spot_choice(visit, "spot", spot),
            }
            for name, example_cents in cents.items()
        )
        asked = {
            "gemeinschaftUuid": community_id,
            "bezugspreisEuroProKwh": retail,
            "einspeisepreisEuroProKwh": export,
        }
        order = PricingIn.model_validate(period(visit) | asked)
        result = PricingOut.from_json(calculated(visit, mechanisms.ON_REQUEST, order, None))
        each = result.comparison or []
        sides = (t("Mainly buyers", "Vor allem Käufer"), t("Mainly sellers", "Vor allem Verkäufer"))
        savings = {
            priced.mechanism: [
                sum(
                    bill.saving_eur or 0
                    for bill in priced.members
                    if (bill.sold_kwh > bill.bought_kwh) is sells
                )
                for sells in (False, True)
            ]
            for priced in each
        }
        series = [
            Series(visit.locale.word(mechanism), list(map(float, by_group)), colour)
            for colour, (mechanism, by_group) in enumerate(savings.items(), 1)
        ]
        return {
            "priced": result,
            "result": _days_of(result, visit.locale.zone),
            "cents": cents,
            "chart": charts.bars(visit.locale, t("Who saves", "Wer spart"), "EUR", sides, series, False),
            "members": visit.slice(
                list(zip(result.members, *(priced.members for priced in each), strict=True)), 50
            ),
        }

    return show(visit, community_id, "prices", look, spot=spot)


@router.get("/{community_id}/sales")
def sales_page(visit: AsManager, community_id: UUID) -> Response:
    def look(_: CommunityOut) -> Values:
        order = ViewIn.model_validate(period(visit))
        result = SuppliesOut.from_json(calculated(visit, views.SUPPLIES, order, community_id))
        return {
            "result": result,
            "sellers": visit.slice(range(len(result.seller_ids)), 6, "sellers"),
            "buyers": visit.slice(range(len(result.buyer_ids)), 50),
        }

    return show(visit, community_id, "sales", look)
