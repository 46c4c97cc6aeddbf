"""Countries with a stock exchange: their region, and how early in the day they close."""

import re
from typing import NamedTuple

EAST, MIDDLE, WEST = 0, 1, 2  # closes before Europe; with Europe; with New York


class Place(NamedTuple):
    code: str
    region: str
    closes: int


_COUNTRIES = {
    ("Americas", WEST): """US USA United States|United States of America, CA CAN Canada, MX MEX Mexico,
        BR BRA Brazil, AR ARG Argentina, CL CHL Chile, CO COL Colombia, PE PER Peru, VE VEN Venezuela,
        EC ECU Ecuador, UY URY Uruguay, PA PAN Panama, CR CRI Costa Rica, JM JAM Jamaica, BM BMU Bermuda,
        KY CYM Cayman Islands, PR PRI Puerto Rico, TT TTO Trinidad and Tobago, BS BHS Bahamas""",
    (
        "Europe",
        MIDDLE,
    ): """GB GBR United Kingdom|UK|Great Britain, DE DEU Germany, FR FRA France, IT ITA Italy,
        ES ESP Spain, CH CHE Switzerland, NL NLD Netherlands, BE BEL Belgium, LU LUX Luxembourg, AT AUT Austria,
        IE IRL Ireland, PT PRT Portugal, GR GRC Greece|EL, SE SWE Sweden, NO NOR Norway, DK DNK Denmark,
        FI FIN Finland, IS ISL Iceland, PL POL Poland, CZ CZE Czechia|Czech Republic, SK SVK Slovakia,
        HU HUN Hungary, RO ROU Romania, BG BGR Bulgaria, HR HRV Croatia, SI SVN Slovenia, RS SRB Serbia,
        EE EST Estonia, LV LVA Latvia, LT LTU Lithuania, CY CYP Cyprus, MT MLT Malta, LI LIE Liechtenstein,
        RU RUS Russia|Russian Federation, UA UKR Ukraine, TR TUR Turkey|Türkiye, JE JEY Jersey, GG GGY Guernsey,
        IM IMN Isle of Man, MC MCO Monaco""",
    ("Africa", MIDDLE): """ZA ZAF South Africa, NG NGA Nigeria, EG EGY Egypt, MA MAR Morocco, KE KEN Kenya,
        TN TUN Tunisia, GH GHA Ghana, MU MUS Mauritius, NA NAM Namibia, BW BWA Botswana, ZW ZWE Zimbabwe""",
    ("Middle East", MIDDLE): "IL ISR Israel",
    (
        "Middle East",
        EAST,
    ): """SA SAU Saudi Arabia, AE ARE United Arab Emirates|UAE, QA QAT Qatar, KW KWT Kuwait,
        BH BHR Bahrain, OM OMN Oman, JO JOR Jordan, LB LBN Lebanon""",
    ("Asia-Pacific", EAST): """JP JPN Japan, CN CHN China, HK HKG Hong Kong, TW TWN Taiwan, SG SGP Singapore,
        KR KOR South Korea|Korea, IN IND India, ID IDN Indonesia, MY MYS Malaysia, TH THA Thailand,
        PH PHL Philippines, VN VNM Vietnam|Viet Nam, PK PAK Pakistan, BD BGD Bangladesh, LK LKA Sri Lanka,
        KZ KAZ Kazakhstan, MO MAC Macao, AU AUS Australia, NZ NZL New Zealand""",
}


def _index() -> dict[str, Place]:
    places = {}
    for (region, closes), countries in _COUNTRIES.items():
        for country in countries.split(","):
            code, long_code, names = country.split(maxsplit=2)
            for name in (code, long_code, *names.split("|")):
                places[name.casefold()] = Place(code, region, closes)
    return places


_PLACES = _index()
# World and US indices, which are quoted in dollars and close in New York.
_DOLLAR_INDEX = re.compile(r"world|global|acwi|^(ixg|urth|mxwo|mxwd|spx|spy|gspc|sp500|sprtrn|vwretd)(index)?$")


def place(country: str) -> Place | None:
    """By ISO 3166 code or English name."""
    return _PLACES.get(country.strip().casefold())


def place_key(name: str) -> str:
    """The same for every way to write a country, or a region."""
    return found.code if (found := place(name)) else name.strip().casefold()


def is_dollar_index(name: str) -> bool:
    return bool(_DOLLAR_INDEX.search(re.sub(r"[^a-z0-9]", "", name.casefold())))
