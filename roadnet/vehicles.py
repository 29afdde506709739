"""Kinds of vehicle, by the words that networks and fleets use for them."""

import unicodedata

CAR, TRUCK, BUS = "auto", "truck", "bus"
MOST_KINDS = 64
"""One for each bit of a word."""
MOST_PCE = 20.0

_SPELLINGS = {
    CAR: ("autos", "automobile", "car", "cars", "sov", "a", "p", "passenger", "passenger_car", "drive", "motorcar"),
    TRUCK: ("trucks", "trk", "lorry", "lorries", "hgv", "freight", "heavy_truck", "box_truck", "semi", "semi_trailer"),
    BUS: ("buses", "coach"),
}
_KINDS = {word: kind for kind, words in _SPELLINGS.items() for word in words}
_CARS = {CAR, "hov", "hov2", "hov3", "hov2+", "hov3+", "taxi", "cab", "van", "minivan", "lgv", "sedan", "suv", "pickup"}
_CARS |= {"hatchback", "wagon", "limousine", "ev", "av", "cav", "robotaxi", "tnc", "motorcycle"}


def kind_of(word: str) -> str:
    """Our spelling of a kind, in small letters."""
    plain = "_".join(unicodedata.normalize("NFKC", word).lower().replace("-", " ").split()).rstrip(".")
    return _KINDS.get(plain, plain)


def is_car(kind: str) -> bool:
    """Whether it may drive wherever a car may."""
    return kind in _CARS
