"""The words that booking exports use in their headings, grouped by what they suggest.

`candidates.py` scores columns by these words, after `SPELLINGS` has put them in standard form.

Some are trade abbreviations: "adr" is average daily rate, "los" is length of stay, "pax" is
passengers, "pnr" is an airline's booking record, and "std" is scheduled time of departure.
"""

from rmgym.tables.numbers import CURRENCY_CODES

#: Each fact, and the ordinary names of its column. These come before any guess from words.
ORDINARY_NAMES = {
    "booked": ("booked", "booking date", "booked on", "booked at", "date booked"),
    "lead_time": ("lead time",),
    "departure": ("departure", "departure date", "check out"),
    "departure_time": ("departure time",),
    "arrival": ("arrival", "arrival date", "check in"),
    "nights": ("nights",),
    "last_night": (),
    "fare": ("fare", "price"),
    "rate": ("rate", "adr"),
    "total": ("total", "revenue"),
    "units": ("units", "seats", "rooms", "passengers", "pax"),
    "place": ("flight", "flight number", "flight no", "hotel"),
    "legs": ("legs",),
    "class": ("class", "fare class"),
    "key": (),
}

DATES = ("booked", "arrival", "departure", "last_night")

# A word, and the other forms and abbreviations that stand for it.
_FORMS = {
    "adults": "adult adt",
    "amount": "amt",
    "arrival": "arr arrive arrives arriving arrived arrv arvl",
    "average": "avg mean",
    "booking": "bkg bk bkng book bookings",
    "cancelled": "canceled cancel cancellation cancelation cancellations cxl cnx",
    "checkin": "checkedin chkin ci",
    "checkout": "checkedout chkout co",
    "children": "child chd kids",
    "commission": "comm",
    "created": "create creation crt",
    "currency": "ccy curr cur",
    "date": "dt dte datetime timestamp ts",
    "day": "dd dy dom",
    "departure": "etd takeoff boarding dep dept depart departs departing dpt dptr",
    "fee": "fees",
    "flight": "flt",
    "issued": "issue iss issuance",
    "journey": "jny jrny",
    "month": "mm mon mth mo",
    "noshow": "noshows",
    "nights": "nts nites nghts overnights",
    "number": "# no nr num nbr nb",
    "passenger": "psgr traveller traveler",
    "passengers": "pax psgrs travellers travelers riders nip",
    "purchased": "purchase purch bought",
    "quantity": "qty count cnt",
    "reservation": "res resv rsv",
    "revenue": "rev",
    "room": "rm",
    "rooms": "rms",
    "scheduled": "sched",
    "service": "svc",
    "tax": "taxes vat gst",
    "ticket": "tkt",
    "tickets": "tkts",
    "time": "tm",
    "total": "tot ttl",
    "transaction": "txn trans",
    "week": "weekday wk midweek",
    "weekend": "wkend wknd fri sat",
    "year": "yr yyyy",
}


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Dates.
BOOKED = _words("booked created made purchased issued sold reserved ordered placed ticketed")
A_BOOKING = _words("booking reservation order sale sales transaction ticketing pnr")
PERHAPS_BOOKED = _words("received entered added confirmed confirmation entry insert inserted taken")
ARRIVAL = _words("arrival checkin")
START = _words("start starts from first begin begins in stay")
CHECK_OUT = _words("checkout departure")
END = _words("end ends to until till leave leaving out")
TRAVEL = _words("departure journey travel flight outbound outward sailing std")
PERHAPS_TRAVEL = _words("service train trip operating running run leg segment seg start")
WHEN = _words("date day time on at")
# Words that show a column to be neither the date of booking nor that of the stay or journey.
OTHER_DATES = _words(
    "cancelled modified updated amended changed edited status birth dob expiry expires due paid"
    " payment payout deposit balance refund deadline last return inbound actual invoice export"
    " report free valid number id ref reference code"
)

# Counts.
# The lead time is the days from making a booking to the start of its stay or journey.
LEAD = _words("lead advance prior ahead before window dtd dbd ndo notice horizon")
NIGHTS = _words("nights los")
LENGTH = _words("length duration")
OTHER_SPANS = _words("hours hrs hour minutes mins min max minimum maximum weeks months free")
NOT_BOOKED = _words("available capacity left remaining free max nights night bed beds per each")
ROOMS = _words("rooms units pitches sites cabins lodges apartments plots")
A_ROOM = _words("room unit pitch site cabin lodge apartment plot")
SEATS = _words("seats passengers tickets party")
A_SEAT = _words("seat passenger ticket")
NOT_SEATS = _words(
    "legs stops class coach carriage bag bags zone zones day month week hours platform"
)
PEOPLE = _words("adults children guests guest persons people passengers occupancy")
COUNTING = _words("number quantity total of size booked reserved sold in")

# Money.
PRICE = _words("price fare cost tariff rate adr")
TOTAL = _words(
    "total amount revenue value earnings income rent rental charge charges subtotal sales"
)
# Sums that may be less than the customer's full price.
LESSER_TOTAL = _words("payout paid net base subtotal owner host excl excluding ex before")
NIGHTLY = _words("night nightly daily day adr")
EACH = _words("per each")
WITH_TAX = _words("incl including inc excl excluding ex before after with")
# Words that show a numeric column not to be the booking's price.
OTHER_MONEY = _words(
    "commission tax deposit balance due outstanding owing owed discount refund refunded extras"
    " extra cleaning exchange fx code plan type id number percent pct % surcharge points miles km"
    " baggage bag bags ancillary cancelled damage security fee supplement electric electricity pet"
    " dog guests adults children person basis class levy insurance prepaid prepayment upgrade"
)
ABOUT_MONEY = _words(
    "gross net grand final sale selling sell sold stay accommodation lodging of the in average"
    " local currency charged quoted agreed guest camping"
    " holiday tax effective collected payable invoice contract"
) | frozenset(code.lower() for code in CURRENCY_CODES)

# What a booking is for.
SERVICE = _words("flight train service sailing ferry bus headcode")
NAMING = _words("number id code name designator ref marketing operating")
PROPERTY = _words("hotel property listing campsite campground park resort cottage rental")
ROUTE = _words("origin destination route carrier airline operator from to")
TRANSPORT = _words(
    "flight train seat seats pnr origin destination station airport airline carrier journey"
    " ticket tickets fare coach route passenger rail railcard"
)
LODGING = _words(
    "room rooms night nights nightly hotel guest guests checkin checkout pitch pitches listing"
    " property stay adr campsite accommodation cleaning"
)

# These may be written together, as in ARRIVALDATE, and so are looked for inside longer words.
_GLUED = BOOKED | A_BOOKING | ARRIVAL | CHECK_OUT | TRAVEL | WHEN | PRICE | TOTAL | ROOMS | A_ROOM
_GLUED |= SEATS | A_SEAT | SERVICE | _words("start end lead stay night status gross net of per")

#: The standard form of each known word.
SPELLINGS = {word: word for word in {*_GLUED, *_FORMS}} | {
    form: word for word, forms in _FORMS.items() for form in forms.split()
}
