"""The words of plants' headings and historian tags, and what a heading and its units are about."""

import re
import unicodedata
from functools import lru_cache

from pems.reading.units import exact_conversion, is_known, split_heading

# Each topic with its words, which may be run together in a tag: AMBTEMP, STMFLW.
_WORDS = {
    "temperature": "temp temps temperature temperatur temperatura tmp tmpr tem degc degf celsius fahrenheit",
    "pressure": "press pressure pres prs prss psr druck pression presion pressao draft draught vacuum vac psig psia "
    "psi kpa hpa mbar inhg barg",
    "drop": "dp diff differential delta drop loss pdt pdi pdit dpt dpi differenz restriction psid spread",
    "flow": "flow flows flw flo fl flowrate rate consumption usage feed supply durchfluss menge strom debit caudal "
    "flujo vazao portata verbrauch scfh kscfh mscfh scfm kpph gpm tph",
    "position": "pos position posn opening open valve vlv stroke angle",
    "speed": "speed spd rpm drehzahl vfd hz frequency freq",
    "detail": "level lvl current amps amp volts volt voltage kv vibration vib ph conductivity density gravity sg "
    "viscosity wobbe lhv hhv gcv heating calorific btu content sulfur sulphur ash quality direction wind rain solar "
    "reactive mvar kvar var factor pf timing id number num count code type mode alarm select",
    "power": "mw mwe mwh kw kwe megawatt megawatts watts watt power pwr leistung puissance potencia potenza generation "
    "yield torque bhp horsepower",
    "load": "load gload ld last charge carga duty output production throughput mcr",
    "steam": "steam stm dampf vapeur vapor",
    "water": "water wtr h2o wasser eau agua demin",
    "fuel": "fuel brennstoff combustible ng natgas erdgas coal kohle diesel distillate propane lpg biogas lignite rfg "
    "hfo lfo biomass bark wood bagasse",
    "gas": "gas gaz fg",
    "oil": "oil",
    "firing": "firing fire fired",
    "heat": "heat",
    "input": "input",
    "air": "air luft aire",
    "fan": "fan blower fd",
    "combustion": "comb combustion combustor verbrennungs",
    "preheat": "preheat preheated preheater aph windbox",
    "manifold": "manifold intercooler aftercooler scavenge",
    "boost": "boost turbo turbocharger",
    "o2": "o2 oxygen oxy sauerstoff oxigeno oxygene lambda",
    "excess": "excess xs",
    "ambient": "amb ambient ambiente ambiant ambiante outdoor outdoors outside weather atm atmos atmospheric aussen "
    "umgebung umgebungs exterior exterieure esterna external meteo met wx site drybulb oa atmosferica atmospherique",
    "humidity": "hum humid humidity rh relhum feuchte feuchtigkeit humedad humidite umidade umidita",
    "moisture": "moisture",
    "dew": "dew dewpoint dewpt dwpt taupunkt rocio rosee",
    "wet": "wetbulb",
    "specific": "specific spec absolute abs mixing",
    "barometer": "baro barometer barometric barom luftdruck",
    "inlet": "in inlet inl intake entering entry suction upstream eintritt entrada before",
    "outlet": "out outlet discharge disch dis delivery exit leaving downstream austritt salida after",
    "compressor": "comp compr compressor cmp verdichter compresor hpc",
    "turbine": "turb turbine turbina gt ctg gtg hrsg",
    "flame": "flame furnace furn firebox bridgewall arch chamber bed feuerraum zone",
    "exhaust": "exh exhaust exht stack stk flue fluegas chimney abgas rauchgas fumees escape",
    "injection": "inj injection injected inject injector einspritzung",
    "recirculation": "fgr egr ifgr recirc recirculation recirculated rezirkulation",
    "reagent": "nh3 ammonia ammoniak amm urea harnstoff reagent adblue limestone lime sorbent",
    "damper": "damper dmpr dmp dpr vane vanes igv vgv vigv tilt ofa sofa ccofa overfire staging pilot register "
    "louver tertiary split",
    "filter": "filter filt fltr flt strainer baghouse catalyst cat scr fouling",
    "set_point": "sp sv setpoint setpt stpt soll sollwert consigne target",
    "command": "demand dmd cmd command bias",
    "counter": "counter totalizer totaliser totalized cumulative cum accumulated accum odometer starts runtime "
    "zaehler",
    "calculated": "calc calculated computed derived estimated predicted pred efficiency eff wirkungsgrad heatrate "
    "cost pems",
    "ratio": "ratio afr",
    "mass": "mass tons tonnes lb lbs emissions",
    "time": "time hours hrs hour minutes day weekday week month year",
    "running": "op operating operation run running online status breaker service",
    "analyser": "cem cems cal calib calibration analyser analyzer opacity rm",
    "flag": "flag modc indicator",
    "pollutant": "nox no2 co so2 sox voc thc nmhc pm pm10 dust hcl hg n2o slip",
    "co2": "co2",
    "boiler": "boiler blr kessel caldera chaudiere drum economizer economiser econ feedwater fw superheater "
    "superheat reheat mill mills",
    "heater": "heater htr reformer coil kiln",
    "engine": "engine eng cylinder cyl jacket genset ignition",
    "room": "room house hall",
    "auxiliary": "bearing brg lube lub winding stator rotor cooling coolant cool cw condenser cond condensate pump "
    "pmp motor mtr tank seal hydraulic hyd instrument cabinet enclosure panel shelter aux auxiliary spray "
    "attemp attemperator blowdown makeup sootblower soot atomizing atomising purge extraction extr bleed "
    "deaerator transformer wheelspace metal return vent dilution sample probe acid sour tail glycol "
    "tower column tube wall skin dryer compartment",
    # Words that only help to take a tag apart.
    "": "gen generator gross net main avg average mean rel relative natural active unit sel selected pv val value "
    "dry bulb point pct percent burner act actual meas secondary sec primary total tot",
}  # fmt: skip
# Tags that mean something only as a whole word: the trade's initials, and the signal names of turbine controls.
_INITIALS = {
    "ambient temperature": "oat tdb ctim",
    "humidity specific": "cmhum",
    "humidity": "oah",
    "dew": "itdp tdp",
    "wet": "twb",
    "barometer": "afpap",
    "filter drop turbine": "afdp afpcs",
    "turbine exhaust pressure": "gtep",
    "turbine inlet temperature": "tit ttrf trit t48",
    "turbine exhaust temperature": "tat ttxm ttxc",
    "exhaust temperature": "egt fgt",
    "flame temperature": "fegt bwt",
    "turbine power": "tey dwatt",
    "compressor outlet pressure turbine": "cdp cpd pcd ps3",
    "compressor outlet temperature turbine": "cdt ctd",
    "compressor inlet temperature turbine": "cit",
    "fuel flow turbine": "fqg fqlm fql",
    "air flow turbine": "afq",
    "air flow": "maf totpa",
    "water injection turbine": "wq wqj",
    "damper turbine": "csgv",
    "boost pressure engine": "map",
    "manifold temperature engine": "mat imt",
    "running time": "optime",
    "temperature": "t tt ti te tic tc",
    "pressure": "p pt pi pit pic",
    "flow": "f ft fi fit fic q",
    "power": "jt pel",
    "detail": "lt li lit lic",
}
# Initials that are also common words or instrument codes, so that they count only with nothing but numbers beside them.
_ALONE = {
    "at": "ambient temperature",
    "ta": "ambient temperature",
    "ap": "barometer",
    "ah": "humidity",
    "pe": "power",
    "wf": "fuel",
}
_PHRASES = {
    "set point": "setpoint",
    "set pt": "setpoint",
    "dew point": "dewpoint",
    "wet bulb": "wetbulb",
    "dry bulb": "drybulb",
    "heat rate": "heatrate",
    "feed water": "feedwater",
    "feed wtr": "feedwater",
    "over fire": "overfire",
    "charge air": "manifold air",
    "air heater": "aph",
    "air htr": "aph",
    "gas turbine": "turbine",
    "combustion turbine": "turbine",
    "steam turbine": "steam",
    "bridge wall": "bridgewall",
    "id fan": "vent fan",
    "in hg": "inhg",
    "in h2o": "pressure",
    "in wc": "pressure",
    "mm btu": "mmbtu",
    "p el": "power",
    "power plant": "",
    "power station": "",
    "f cv": "",
    "co boiler": "boiler",
    "boiler master": "boiler firing",
    "control room": "instrument",
    "sea level": "baro",
    "station pressure": "baro",
    "no x": "nox",
    "carbon monoxide": "co",
    "carbon dioxide": "co2",
    "nitrogen oxides": "nox",
    "sulfur dioxide": "so2",
}
# The power-station code (KKS): three letters for the system, and two for what is measured.
_KKS = re.compile(r"(?<![A-Z])([HLM][A-Z]{2}) ?\d\d ?C([EFPT]) ?\d{3}")
_KKS_SYSTEMS = {
    "MBL": "turbine air inlet",
    "MBP": "turbine fuel",
    "MBN": "turbine fuel",
    "MBR": "turbine exhaust",
    "MBU": "turbine water injection",
    "MKA": "load",
    "HLA": "boiler combustion air",
    "HHG": "boiler fuel",
    "HHF": "boiler fuel",
    "HNA": "boiler exhaust",
    "HNF": "boiler recirculation",
    "HSJ": "reagent",
    "LBA": "steam",
}
_KKS_QUANTITIES = {"E": "power", "F": "flow", "P": "pressure", "T": "temperature"}
_UNITS = {
    "temperature": ("degC",),
    "drop": ("psid",),
    "pressure": ("Pa", "psia", "psig"),
    "power": ("MW", "MWh"),
    "flow": ("kg/h", "m3/h", "Nm3/h", "Sm3/h", "scf/h", "Mscf/h", "Mlb/h", "ton/h", "gal/h"),
    "speed": ("rpm", "Hz"),
    "detail": ("A", "V", "kvar", "mm", "m/s", "Btu/scf", "MJ/kg", "MJ/m3", "MJ/Nm3"),
    "humidity": ("%RH",),
}
QUANTITIES = frozenset({"temperature", "pressure", "drop", "flow", "power", "speed", "detail"})

_TOPICS = {word: frozenset(topic.split()) for topic, words in _WORDS.items() for word in words.split()}
_WHOLE = {word: frozenset(topics.split()) for topics, words in _INITIALS.items() for word in words.split()}
_PHRASE = re.compile(rf"\b(?:{'|'.join(_PHRASES)})\b")
_FORMULA = r"(?:[cs]?o2|no2|h2o|nh3|n2o|ps3|t48|pm10)(?!\d)"


def words_of(heading: str) -> list[str]:
    """The words of a heading, without its units and numbers.

    >>> words_of("U1.GT_ExhTemp2 (°F)"), words_of("StackO2"), words_of("rawNOx")
    (['u', 'gt', 'exh', 'temp'], ['stack', 'o2'], ['raw', 'nox'])
    """
    text = unicodedata.normalize("NFKD", split_heading(heading)[0].replace("ß", "ss").replace("Δ", " delta "))
    text = re.sub(r"[\u0300-\u036f]|(?:@|\bat )\s*\d+.*", "", text).replace("NOx", " nox ").replace("kW", " kw ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).casefold()
    said = " ".join(re.findall(rf"[a-z]*?{_FORMULA}|[a-z]+", text))
    return _PHRASE.sub(lambda phrase: _PHRASES[phrase[0]], said).split()


@lru_cache(4096)
def topics_of(heading: str, units: str | None = None) -> frozenset[str]:
    """What a heading is about. Its units, stated or in the heading, settle the quantity.

    >>> sorted(topics_of("1FWS-STMFLW-A")), sorted(topics_of("Tamb")), sorted(topics_of("Stack", "degF"))
    (['flow', 'steam'], ['ambient', 'temperature'], ['exhaust', 'temperature'])
    """
    words = words_of(heading[:200])
    topics = set[str]().union(*(_WHOLE.get(word) or _taken_apart(word) or () for word in words))
    if words[-1:] == ["f"] and topics & {"temperature", "ambient", "dew", "wet"}:
        topics = topics - {"flow"} | {"temperature"}
    if not topics - {"turbine", "boiler"}:
        topics.update(*(_ALONE.get(word, "").split() for word in words if not re.search(r"(?i)at\W?\d\d", heading)))
    if (code := _KKS.search(heading)) and code[1] in _KKS_SYSTEMS:
        topics |= {*_KKS_SYSTEMS[code[1]].split(), _KKS_QUANTITIES[code[2]]}
    if quantity := _quantity(units or split_heading(heading)[1]):
        topics = topics - (QUANTITIES - {"drop", "detail"}) | {quantity}
    return frozenset(topics)


def _taken_apart(word: str, *, first: bool = True) -> frozenset[str] | None:
    """The topics of a word that is made wholly of known ones. T, P or F may begin or end it, as in Tamb."""
    if word in _TOPICS:
        return _TOPICS[word]
    if not first and word in ("t", "p", "f"):
        return _WHOLE[word]
    for cut in range(min(len(word), 14) - 1, 0, -1) if len(word) <= 30 else ():
        head = _WHOLE.get(word[0]) if cut == 1 and first and word[0] in "tpf" else _TOPICS.get(word[:cut])
        # Two short pieces make too many words by chance: "cold" is no CO load.
        if (
            head is not None
            and max(cut, len(word) - cut) > 2
            and (rest := _taken_apart(word[cut:], first=False)) is not None
        ):
            return head | rest
    return None


@lru_cache(256)
def _quantity(units: str | None) -> str | None:
    if not units or not is_known(units):
        return None
    for quantity, samples in _UNITS.items():
        # A plain psi or % would pass for psid or %RH.
        if quantity in ("drop", "humidity") and not re.search(r"(?i)(?:psi|pa|bar)\W?d|r[hf]", units):
            continue
        if any(exact_conversion(units, sample) for sample in samples):
            return quantity
    return None
