"""Who died, and before which visit: from a date, a flag or the reason for leaving."""

import re

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.core.phrases import agreeing, counted, listing
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.history.records import Records
from mnarflow.data.panel import Event
from mnarflow.data.tables.days import NUMBER, with_origin_of

_DATES, _FLAG = ("DTHDT", "DTHDY", "DTHDTC"), "DTHFL"
_REASONS = ("DCSREAS", "DCDECOD", "DCREASCD")
_LAST_DOSE = ("TRTEDT", "TRTEDY")
USUAL_COLUMNS = (*_DATES, _FLAG, *_REASONS)
_YES, _NO = {"y", "yes", "true", "1", "dead", "died"}, {"n", "no", "false", "0", "alive"}
_FORMS = (
    "It must be a date or study day that is empty for survivors, or a flag such as Y/N or 1/0. "
    "A status with other words goes under data.reason."
)

_DEATH = re.compile(
    r"death|\b(died|dead|deceased|fatal(ity)?|mortality|demise|exitus|passed away|killed)\b"
    r"|\bsuicide\b(?! (attempt|risk|ideation))"
    # A drug or a consent expires too, so the word must stand alone or be said of the subject.
    r"|(^|\b(subject|patient|participant|pt)( has)? )expired(?=$| (on|at|in|due|from|of|after)\b)"
)
_SOMEONE_ELSE = (
    r"care ?(giver|taker)|carer|spouse|husband|wife|partner|family|relative|friend|informant"
    r"|guardian|mother|father|parent|son|daughter|sibling|brother|sister|investigator|donor"
    r"|fo?etus|fo?etal"
)
_NOT_THE_SUBJECTS = re.compile(
    rf"\b({_SOMEONE_ELSE})('?s)?( member)?( (has|had|is|was))? (death|died|dead|deceased|demise"
    rf"|passed away|suicide)|\b(death|demise|suicide) (of|in)( [\w']+){{0,2}} ({_SOMEONE_ELSE})s?\b"
    rf"|\bdeceased ({_SOMEONE_ELSE})|\b(non|not|no|near|without|other than|excluding|except"
    r"|(fear|risk|thoughts) of|attempted)[ -]?(death|dead|deceased|fatal|suicide)"
)


def is_death(reason: str) -> bool:
    """Whether a reason for leaving says that the subject died, and not that someone else did."""
    words = reason.casefold().replace("_", " ").replace("’", "'")
    clauses = re.split(r"[,;:()/.]| - ", _NOT_THE_SUBJECTS.sub(" ", words))
    return any(_DEATH.search(clause.strip()) for clause in clauses)


def read_deaths(records: Records, listed: Event | None) -> Event:
    """From the usual columns and those that the config names, with any deaths that are `listed`."""
    panel, spec, log = records.panel, records.reader.spec, records.reader.log
    flagged = np.zeros(len(panel.subjects), bool)
    dated, day = np.full(len(panel.subjects), -1), np.full(len(panel.subjects), np.nan)
    named = [spec.death] if spec.death else filter(records.has, [*_DATES, _FLAG])
    for name in named:
        values = np.char.lower(records.labels(name, "data.death"))
        if {*values} <= {"", *_YES, *_NO} or name == _FLAG:
            flagged |= np.isin(values, list(_YES))
            continue
        if (values != "").all():
            raise InputError(f"data.death: every subject has a value of {name}. {_FORMS}")
        flagged |= values != ""
        if (
            (dated < 0).all()
            and (spec.death or records.has_whole_days(name))
            and records.can_place(name)
        ):
            dated, day, _ = records.placed(records.dated(name, "data.death"))
            _check_seen_after_death(name, dated, records)
        elif (dated < 0).all() and spec.days:
            day, visit_days = _study_days(name, records), _visit_days(records)
            dated = np.where(np.isnan(day), -1, np.searchsorted(visit_days, day))
            _check_seen_after_death(name, dated, records)
            _check_units(name, day, visit_days[-1], records)
    if listed is not None:
        is_listed = (listed.visit < len(panel.visits)) | ~np.isnan(listed.day)
        flagged |= is_listed
        dated, day = np.where(is_listed, listed.visit, dated), np.where(is_listed, listed.day, day)
        _check_seen_after_death("events.death", dated, records)
    for name in [spec.reason] if spec.reason else filter(records.has, _REASONS):
        flagged |= _gives_death(records.labels(name, "data.reason"))

    # Whoever attended a visit was alive at it. A count of recurrent events ends at withdrawal.
    left = np.where(panel.withdrew, panel.dropout_visit, len(panel.visits))
    if panel.planned_exposure is not None:
        left, dated = np.where(panel.withdrew, 0, 1), np.full_like(dated, -1)
    elif (flagged & (dated < 0)).any():
        left = np.maximum(left, _after_treatment(records))
    death = np.where(flagged, np.maximum(dated, left), len(panel.visits))
    died = death < len(panel.visits)
    log.add(spec.name, "kept", "died before the last visit", 0, died.sum())
    if undated := int((died & (dated < 0)).sum()):
        log.warnings.append(
            f"The death of {counted(undated, 'subject')} cannot be placed among the visits by its "
            "day, so it is taken to come just after their last value or dose. To "
            "place it, give data.death a date or study day, and the visits a column ADY or their "
            "planned days under data.days. A date also needs TRTSDT or RANDDT."
        )
    return Event.undated(death)._replace(day=day)


def _visit_days(records: Records) -> Floats:
    stated, visits = records.reader.spec.days, records.panel.visits
    days = np.array([stated.get(visit, np.nan) for visit in visits])
    if np.isnan(days).any() or (np.diff(days) <= 0).any():
        raise InputError(
            f"data.days: give each of the visits {listing(visits, 20)} a day, later than the one "
            "before."
        )
    return days


def _check_units(name: str, day: Floats, last: float, records: Records) -> None:
    """Weeks or months under `data.days` would put deaths after visits that they prevented."""
    is_late = day > last
    missed = int(records.panel.dropped_out[is_late].sum())
    if missed < 5 or missed <= 0.75 * is_late.sum():
        return
    fix = "Under data.days, give the visits' study days, and not weeks or months."
    is_far = np.median(day[is_late]) > (1.5 if missed == is_late.sum() >= 10 else 3) * last
    if is_far:
        raise InputError(
            f"data.days: by {name}, {missed} subjects who missed the last visit died long after "
            f"its day, {last:g}. {fix} If those are right, empty the days of death after it."
        )
    records.reader.log.warnings.append(
        f"By {name}, {missed} subjects who missed the last visit died after its day, {last:g}, "
        f"and so count as alive at it. {fix}"
    )


def _study_days(name: str, records: Records) -> Floats:
    """A column's days of death since each subject's start, and NaN where that cannot be told."""
    unknown = np.full(len(records.panel.subjects), np.nan)
    values = {*np.char.lower(records.labels(name, "data.death"))}
    if values <= {"", *_YES, *_NO} or not records.has_whole_days(name):
        return unknown
    _, _, days, unit = records.dated(name, "data.death")
    if days.kind == NUMBER:
        return days.values * (unit or 1.0)
    for start in filter(records.has, ("TRTSDT", "RANDDT")):
        if records.has_whole_days(start):
            return days.values - with_origin_of(records.dated(start, start).days, days) + 1
    return unknown


def death_days(records: Records, deaths: Event) -> Floats:
    """Days that cannot place the deaths among the visits can still put them in order."""
    spec, day = records.reader.spec, deaths.day
    for name in [spec.death] if spec.death else filter(records.has, _DATES):
        if np.isnan(day).all():
            day = _study_days(name, records)
    return np.where(deaths.visit < len(records.panel.visits), day, np.nan)


def censored_by_death(records: Records) -> list[str]:
    """A caution, if the reasons say that some times to another event ended in death."""
    spec, measurements = records.reader.spec, records.panel.measurements
    follow_up = measurements.end if measurements else records.panel.follow_up
    assert follow_up is not None
    died = np.zeros(follow_up.time.size, bool)
    for name in filter(records.has, filter(None, [spec.reason, spec.status, *_REASONS])):
        died |= _gives_death(records.labels(name, "data.reason"))
    if not (count := int((died & ~follow_up.event).sum())):
        return []
    return [
        f"{agreeing(count, 'subject is', 'subjects are')} censored, and left the trial by death. "
        "Every analysis takes them as still able to have the event (hypothetical), so a risk is "
        "not the share who would have it. To count death against an arm, make it part of the event."
    ]


def _check_seen_after_death(name: str, dated: Ints, records: Records) -> None:
    """Refuse dates of death if many subjects were seen after them. Warn of a few, as slips."""
    if records.panel.planned_exposure is not None:
        return
    seen_later = int(((dated >= 0) & (dated < records.panel.dropout_visit)).sum())
    if seen_later > max(2, (dated >= 0).sum() / 4):
        raise InputError(
            f"data.death: by {name}, {seen_later} subjects were seen after they died. {_FORMS}"
        )
    if seen_later:
        records.reader.log.warnings.append(
            f"By {name}, {agreeing(seen_later, 'subject has', 'subjects have')} a value after "
            "their death, which is taken to come after that value. Check its dates and its units."
        )


def _after_treatment(records: Records) -> Ints:
    """The first visit after each subject's last dose, before which they were alive; or −1."""
    for name in filter(records.has, _LAST_DOSE):
        if records.has_whole_days(name) and records.can_place(name):
            return records.placed(records.dated(name, "the last dose")).visit
    return np.full(len(records.panel.subjects), -1)


def _gives_death(reasons: np.ndarray) -> Bools:
    return np.isin(reasons, [reason for reason in set(reasons) if is_death(reason)])
