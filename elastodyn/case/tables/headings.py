"""What the words above a column say about it, in many languages."""

import re
import unicodedata
from dataclasses import dataclass


def _words(whole: str, within: str = "") -> re.Pattern[str]:
    """A pattern for any of the `whole` words, and for the `within` words also inside longer ones."""
    alternatives = [rf"(?<![^\W\d_])(?:{'|'.join(whole.split())})(?![^\W\d_])", *within.split()]
    return re.compile("|".join(alternatives), re.IGNORECASE)


_TIME = _words(
    r"(?:test|run|total|sim|step|elapsed)?time(?:stamp)? times elapsed \w*zeit zeitpunkt temps tiempo tempo "
    r"\w*tijd tid tiden czas [čc]as aika aeg idő timp zaman süre vrijeme vreme laikas laiks waktu "
    r"thời\sgian время час време χρόνος זמן زمان الزمن الوقت समय "
    # LabVIEW's name for it.
    r"x_value",
    within="时间 時間 時刻 시간 เวลา",
)
_SECONDS = {
    r"s|secs?|se[ck]ond[eis]?s?|sek|sekunde[nr]?|sekundy|seg|segundos?|с|сек|秒|초": 1.0,
    r"ms|mse[ckg]s?|millis|mill?ise[ckg]\w*|мс|мсек|毫秒|ミリ秒": 1e-3,
    r"[μu](?:s|se[ckg]s?)|micros|mi[ck]rose[ckg]\w*|мкс|微秒|マイクロ秒": 1e-6,
    r"ns|nsec|nanose[ckg]\w*|нс": 1e-9,
    r"ps|psec": 1e-12,
    r"mins?|minut\w+|мин|分|分钟": 60.0,
    r"h|hrs?|hours?|std|stunden|heures?|horas?|ч|小时": 3600.0,
    r"d|days?|tage|jours?": 86400.0,
    r"weeks?": 604800.0,
    r"years?|yrs?": 31557600.0,
}
_TIME_UNIT = re.compile("|".join(_SECONDS), re.IGNORECASE)
_MULTIPLE = re.compile(rf".*\d\W*(?:{_TIME_UNIT.pattern})|(?:{_TIME_UNIT.pattern})\W.*\d", re.IGNORECASE)
# Windows-1252 shows the words of other code pages as runs of accents and signs, which no Latin word has.
_GARBLED = re.compile(r"[¡-ÿŒœŠšŸŽžƒˆ˜‚„…†‡‰‹›‘’“”•–—€™]{3}|\b[À-ÿ]{2}\b")
_OTHER_UNIT = re.compile(
    r"[mkMGμu]?(?:N|Pa|V|A|Hz|m|g|bar|J|W)|[kmg]?pa|kn|KN|cm|in|inch|lbf?|kgf|kip|[pk]si|mmHg|%|°?[CF]|K|°|"
    r"deg\w*|rad|[Vv]olts?|[Nn]ewtons?|k?N[ .·*-]?m+|[A-Za-zμ]{1,3}/[a-z]{1,3}\^?\d?|к?Н|[кМ]?Па|мм"
)
_QUANTITY = _words(
    r"load force pressure stress strain traction tension torque disp displacement extension elongation "
    r"position stroke velocity speed acceleration temperature temp voltage amplitude \w*kraft last \w*druck "
    r"\w*weg dehnung spannung temperatur charge pression d[ée]placement fuerza carga presi[óo]n forza carico "
    r"pressione força kracht druk si[łl]a síla voima сила нагрузка давление",
    within="力 荷 位移 変位 하중",
)
_COUNTER = _words(r"index idx unnamed samples? sequence scan points? row no nr id step steps cycles? frame")
SUMMARY = _words(
    r"totals? totale?n? totaal sum summe summa somme somma suma soma gesamt\w* ergebnis mean average avg "
    r"median mittel\w* moyenne media promedio max maxim\w+ min minim\w+ peak std stdev count итого сумма",
    within="合计 合計 总计 平均",
)
_INTERVAL = re.compile(r"^dt$|delta|Δ|incr|interval|time.?step", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_AFTER_NAME = re.compile(r"(.+?)(?:\s+(?:in|en)\s+|[\s_/,.]+)([^\s_/,.]+)\.?")


@dataclass(frozen=True)
class Heading:
    """A column's cell in the row of names, and those below it, which hold units or remarks."""

    text: str = ""
    below: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " ".join(filter(None, (self.text, *self.below)))

    @property
    def name(self) -> str:
        return _name_and_unit(self.text)[0]

    @property
    def unit(self) -> str:
        below = (_name_and_unit(cell)[1] or _normal(cell) for cell in self.below if is_unit(cell))
        return _name_and_unit(self.text)[1] or next(below, "")

    @property
    def names_time(self) -> bool:
        """Whether the name alone says that this is time. A capital T is as often something else."""
        has_word = self.name == "t" or bool(_TIME.search(_spaced(_normal(self.text))))
        return has_word and not self._mentions_quantity and not _INTERVAL.search(self.name)

    @property
    def is_plain_time(self) -> bool:
        return self.names_time and (self.name == "t" or bool(_TIME.fullmatch(self.name)))

    @property
    def is_time(self) -> bool:
        return self.names_time or (bool(_TIME_UNIT.fullmatch(self.unit)) and not _INTERVAL.search(self.name))

    @property
    def time_unit(self) -> tuple[str, float | None] | None:
        """The unit of a column of times, if it gives one, and its length in seconds if that is plain."""
        if _MULTIPLE.fullmatch(self.unit):
            return self.unit, None
        words = re.findall(r"[^\W\d_]{2,}", _spaced(_normal(str(self))))
        for word in (self.unit, *words):
            for pattern, seconds in _SECONDS.items():
                if re.fullmatch(pattern, word, re.IGNORECASE):
                    return word, seconds
        return None

    @property
    def is_garbled(self) -> bool:
        return bool(_GARBLED.search(str(self)))

    @property
    def is_quantity(self) -> bool:
        """Whether this is a load or another measure that time cannot be. "Load time" may be either."""
        return self._mentions_quantity and not (_TIME.search(self.name) and not self.unit)

    @property
    def _mentions_quantity(self) -> bool:
        if _TIME_UNIT.fullmatch(self.unit):
            return False
        return bool(_OTHER_UNIT.fullmatch(self.unit) or _QUANTITY.search(_spaced(self.name)))

    @property
    def is_counter(self) -> bool:
        return self.name == "#" or bool(_COUNTER.match(_spaced(self.name)))


def is_unit(cell: str) -> bool:
    name, unit = _name_and_unit(cell)
    return bool(unit and not name) or name == "-" or _is_known_unit(name)


def _is_known_unit(text: str) -> bool:
    return bool(_TIME_UNIT.fullmatch(text) or _OTHER_UNIT.fullmatch(text))


def _name_and_unit(text: str) -> tuple[str, str]:
    text = _normal(text)
    if match := _BRACKETED.fullmatch(text):
        return match[1], match[2].strip().rstrip(".")
    # Alone, s may be a distance, h a height and min a minimum.
    if _TIME_UNIT.fullmatch(text) and len(text) > 1 and text.lower() not in ("min", "std"):
        return text, text
    if (match := _AFTER_NAME.fullmatch(text)) and _is_known_unit(match[2]):
        # Only after a word for time is a bare s or min a unit of time: think of speed_m_s and load_min.
        is_time = match[1] in ("t", "T") or _TIME.search(_spaced(match[1]))
        if bool(is_time) == bool(_TIME_UNIT.fullmatch(match[2])):
            return match[1], match[2]
    return text, ""


def _normal(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _spaced(text: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
