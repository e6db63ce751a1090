"""A whole town as a pricing request: its households and businesses, and its plants by kind."""

from dataclasses import dataclass
from typing import Any

from app.core.errors import BadInput
from app.messages import Message
from app.pricing.schemas.common import Profile

USUAL_RETAIL, USUAL_EXPORT = 0.0706, 0.03  # EUR per kWh, for the energy alone


@dataclass(frozen=True)
class Town:
    households: int = 0
    household_kwh: float = 3000  # a year, each
    business_kwh: float = 0  # a year, all together
    pv_kw: float = 0
    wind_kw: float = 0
    biomass_kw: float = 0

    def members(self) -> list[dict[str, Any]]:
        """Each group's id is its profile. No plant stands behind a consumer's meter."""
        sizes = {
            Profile.HOUSEHOLD: self.households
            and {"anzahl": self.households, "jahresKwh": self.household_kwh},
            Profile.BUSINESS: self.business_kwh and {"jahresKwh": self.business_kwh},
            Profile.PV: self.pv_kw and {"leistungKw": self.pv_kw},
            Profile.WIND: self.wind_kw and {"leistungKw": self.wind_kw},
            Profile.BIOMASS: self.biomass_kw and {"leistungKw": self.biomass_kw},
        }
        if not ((self.households or self.business_kwh) and (self.pv_kw or self.wind_kw or self.biomass_kw)):
            raise BadInput(Message("town-needs-both-sides"))
        return [
            {"teilnehmerId": profile.value, "profil": profile, **size}
            for profile, size in sizes.items()
            if isinstance(size, dict)
        ]
