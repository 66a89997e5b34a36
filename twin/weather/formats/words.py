"""The words of weather headers, in English, German, French, Spanish, Portuguese and Dutch.

All are in lower case and without accents. `headers.py` cuts a header into these words, even
where they run together, as in "airtempmax".
"""

import re

# The words of each kind, separated by spaces
_WORDS_BY_KIND = {
    "max": "max maximum maxima maximo maximale maximal maxi mx high highest hi hoechst "
    "hochst hoogste",
    "min": "min minimum minima minimo minimale minimal mini mn low lowest lo tiefst laagste",
    "mean": "mean avg ave average med media medio mittel moy moyenne gem gemiddelde",
    "temp": "t ta tl tt te tp tas tem tmp tair temp temps temperature temperatures temperatur "
    "temperatura temperatuur tre",
    # Codes that mean a temperature and say which.
    "tmax": "tx txk tmmx dx tsup",
    "tmin": "tn tnk tmmn dn tinf",
    "tmean": "tg tm tmk",
    # All precipitation. A header with one of these is preferred to one for rain alone.
    "precip": "precipitation precipitations precip prec prcp prcpt pcpn pcp ppt pre rr rre rsk "
    "prectot prectotcorr niederschlag niederschlags nied precipitacion precipitacao "
    "neerslag",
    "rain": "rain rainfall preliq regen pluie pluies pluviometrie lluvia chuva pluviosidade",
    # Words that leave the meaning of a header as it is.
    "plain": "air luft lucht aire ar daily day dly d tag tages tagl jour journaliere "
    "quotidienne diaria diario dia dag dagelijkse etmaal total tot totale sum summe "
    "som amt amount hohe hoehe hauteur cumul quantite depth flux corrected observed obs "
    "out outside outdoor ambient screen dry bulb drybulb bulbo seco de del do da du "
    "la l der van of the at in en na a aut value wert meters meter metres m h near "
    "sous abri calc tu j ins inst instantanea gauge station sensor",
    "unit": "c f k deg degree degrees grad grados graus graden degres celsius centigrade "
    "fahrenheit kelvin oc of mm cm inch inches millimeters millimetres millimeter "
    "tenths tenth hundredths kg s hr",
    # Words for a value of one hour.
    "hourly": "hour hourly hora horario horaria ant heure stunde uur",
    # Words for a running total.
    "running": "accum accumulated accumulation cum cumulative acumulada acumulado",
    # Words for a column about the quality of another.
    "flag": "flag flags q qc qa quality qualitaet qualite attributes attribute ind indicator "
    "code source status",
    # Neither the air's temperature nor an amount of rain.
    "other": "soil sol solo suelo boden erdb erdboden bodem grond ground grass gras surface "
    "sur sfc skin ts lst dew dewpoint dewpt dp td rocio orvalho rosee taupunkt "
    "dauwpunt wet apparent feels feelslike feel chill windchill index humidex normal "
    "normals norm climo climatology record departure anomaly anom range diff sd std "
    "stdev water sea sst leaf canopy road inside indoor panel logger battery batt "
    "wind gust speed humidity hum rh relative pressure vapor vapour vpd radiation "
    "solar uv snow snowfall schnee neige nieve neve sneeuw solid hail probability "
    "prob chance cover type duration hours days rate intensity time date when count "
    "number period monthly month year annual season ytd storm event weekly "
    "evaporation et gdd gdu heating cooling globe black error umi umidade humedad "
    "feuchte vent vento viento pressao lightning tgmin greenhouse concrete tunnel",
    # Precipitation in some files, and pressure or radiation in others.
    "code": "p pp pr rs",
}
# The kind of each word. A word that is listed twice has the first of its kinds.
KINDS = {word: kind for kind, words in reversed(_WORDS_BY_KIND.items()) for word in words.split()}

# Whole headers, in letters only, of the columns that say when, where or what a row is
_HEADERS_BY_ROLE = {
    "year": "year yr yyyy yy jahr annee an ano jaar",
    "month": "month mo mon mm monat mois mes maand m",
    "day": "day dy dd d tag jour dia dag dayofmonth",
    "doy": "doy yday dayofyear jday julian julianday jul jd dayno daynumber",
    "hour": "hour hr hh hhmm hrmn time hora heure uur stunde uhrzeit zeit tijd horautc tid",
    "station": "station stationid stationsid stationcode stationnumber stn stnid stid staid "
    "numposte indicativo estacion estacao stationabbr stationlocation location "
    "locationid site city gridno",
    "station_name": "name stationname stnname nomusuel nombre",
    "element": "element datatype parameter variable",
    "value": "value datavalue",
    "minute": "minute minutes minuto",
}
# by header
ROLES = {header: role for role, headers in _HEADERS_BY_ROLE.items() for header in headers.split()}

# In the header of a column of dates: "obs date", "timestamp", "yyyymmdd" or "dia"
DATE_WORDS = re.compile(
    r"date|datum|fecha|time|yyyy|aaaamm|yearmoda|valid|zeit|\b(data|day|tag|jour|dia|dag|dt)\b"
)

# Cells that mean too little rain to measure
TRACE = {"t", "tr", "trace", "traces", "ip", "spur"}
# Cells that mean no value
MISSING = {
    "",
    "m",
    "s",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "missing",
    "nd",
    "n/d",
    "mq",
    "acum",
    "nodata",
}
# Flags that reject the value beside them
BAD_FLAGS = {"m", "missing", "suspect", "bad", "invalid", "fail", "failed", "error", "erroneous"}
