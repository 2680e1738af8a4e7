"""The names that vendors give to the columns of a history, in the main European languages.

Each list is in order of preference, and without accents: `heading_key` drops them.
"""

import unicodedata

from optframe.tables import column_key


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


DATE = _names("date, observation date, datetime, trade date, timestamp, time, datum, tanggal")
# In English "data" is no date, so these count only where the column holds dates.
DATE_ELSEWHERE = _names("data, fecha, dato, tarih, paivamaara, дата, ημερομηνια")
ADJUSTED = _names(
    """adj close, adjusted close, close adj, close adjusted, adjusted, adj schluss, bereinigter schluss,
    cloture ajustee, cours de cloture ajuste, cierre ajus, cierre ajustado, fechamento ajustado,
    chiusura aggiustata, chiusura adj"""
)
CLOSE = _names(
    """close, close last, closing price, close price, px last, last price, last, settle, schlusskurs,
    schluss, zuletzt, letzter, cloture, cours de cloture, fermeture, dernier, cierre, ultimo, fechamento,
    fecho, chiusura, slot, slotkoers, laatste, zamkniecie, kurs zamkniecia, ostatnio, stangningskurs,
    slutkurs, senaste, lukkekurs, sluttkurs, siste, paatoskurssi, viimeisin, zaverecny kurz, zaro ar,
    inchidere, kapanis, simdi, закрытие, κλεισιμο, terakhir, price, value, rate, цена"""
)
NOT_CLOSE = _names("open, high, low, volume, prev close, previous close, change, dividends")
NEVER_A_PRICE = _names(
    """volume, vol, index, volumen, wolumen, volym, volumi, volum, volyymi, objem, hacim, umsatz, stuck,
    obrot, объем, ογκοσ"""
)
LOW = _names("low, low price, px low, tief, tiefstkurs, plus bas, minimo, minima, laag, najnizszy, lagsta")
HIGH = _names(
    "high, high price, px high, hoch, hochstkurs, plus haut, maximo, maxima, massimo, hoog, najwyzszy, hogsta"
)
OPEN = _names(
    """open, opening, eroffnung, eroffnungskurs, erster, ouverture, ouv, apertura, abertura, otwarcie,
    открытие"""
)


def heading_key(name: str) -> str:
    """The key by which headings match: `column_key`, without the dots or accents that exports often drop."""
    letters = unicodedata.normalize("NFKD", column_key(name).replace("ł", "l").replace("ı", "i"))
    return "".join(c for c in letters if c != "." and not unicodedata.combining(c))


def is_among(column: str, names: tuple[str, ...]) -> bool:
    return heading_key(column) in map(heading_key, names)
