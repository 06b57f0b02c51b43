"""The dates of statistics packages, which store a count since an origin and say in a format what it counts."""

import re

import numpy as np
import pandas as pd

DAY = 86_400
_FIRST, _LAST = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31T23:59:59", "s")

_SAS_SECONDS = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|\w{3}DFDT")
_SAS_ISO_SECONDS = re.compile(r"(B|E|IS)8601(D[TNXZ]|LX)")
_SAS_DAYS = re.compile(
    r"(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|DATE|DAY|DOWNAME|MONNAME|MONTH|MONYY|YYMON|QTRR?|YEAR|JULDAY"
    r"|JULIAN|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|NENGO|MINGUO|H(EB)?DATE|NLDATE\w*|(B|E|IS)8601DA"
    r"|\w{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_CLOCK = re.compile(r"TIME|TIMEAMPM|HHMM|TOD|(B|E|IS)8601TM")
_SPSS_SECONDS = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR")


def since(origin: str, seconds: pd.Series) -> pd.Series:
    """The times that many seconds after a date. Those outside the years 1 to 9999, such as Inf, are missing."""
    start = np.datetime64(origin, "s")
    counts = seconds.to_numpy(dtype=float, na_value=np.nan)
    known = (counts >= (_FIRST - start).astype(float)) & (counts <= (_LAST - start).astype(float))
    whole, fraction = np.divmod(np.where(known, counts, 0), 1)
    times = start + whole.astype("timedelta64[s]") + np.round(fraction * 1e6).astype("timedelta64[us]")
    return pd.Series(times).where(known)


def from_stata(counts: pd.Series, style: str) -> pd.Series | None:
    """The dates that a column stands for, or None if its format is not one of dates. Likewise for SAS and SPSS."""
    match = re.match(r"%-?(?:t([cCdwmqh])|d)", style)
    if not match:
        return None
    unit = (match[1] or "d").lower()
    if unit in "cd":
        return since("1960-01-01", counts / 1000 if unit == "c" else counts * DAY)
    # Every Stata year has 52 weeks, of which the first starts on 1 January.
    months = counts // 52 * 12 if unit == "w" else counts // 1 * {"m": 1, "q": 3, "h": 6}[unit]
    known = months.abs() < 12 * 10_000
    first_days = np.datetime64("1960-01") + months.where(known, 0).to_numpy().astype("timedelta64[M]")
    days = pd.Series((first_days - np.datetime64("1960-01-01")).astype(float)).where(known)
    if unit == "w":
        days += 7 * (counts // 1 % 52)
    return since("1960-01-01", days * DAY)


def from_sas(counts: pd.Series, style: str) -> pd.Series | None:
    name = _without_width(style)
    if _SAS_SECONDS.fullmatch(name) or _SAS_ISO_SECONDS.fullmatch(name):
        return since("1960-01-01", counts)
    if _SAS_DAYS.fullmatch(name):
        return since("1960-01-01", counts * DAY)
    return _clock(counts) if _SAS_CLOCK.fullmatch(name) else None


def from_spss(counts: pd.Series, style: str) -> pd.Series | None:
    name = _without_width(style)
    if _SPSS_SECONDS.fullmatch(name):
        return since("1582-10-14", counts)
    return _clock(counts) if name in ("TIME", "DTIME") else None


def _without_width(style: str) -> str:
    return style.upper().rstrip("0123456789.")


def _clock(seconds: pd.Series) -> pd.Series:
    """Times of day, or durations if any lies outside one day."""
    times = since("1970-01-01", seconds)
    if seconds.dropna().between(0, DAY, inclusive="left").all():
        return times.dt.time
    return times - np.datetime64("1970-01-01", "us")
