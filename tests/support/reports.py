"""Made-up verdicts for a report, and reading a report without a browser."""

import base64
import io
import json
import re
import zlib
from collections import defaultdict
from html import unescape

import numpy as np

from weirwatch.agent.report.report import Report
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.models import Models
from weirwatch.detectors.vocabulary import DAY, MINUTE, Fault
from weirwatch.drivers.vocabulary import AlarmEvent, Cycle, State

START_NS = 20_089 * DAY  # 2025-01-01 00:00 UTC
UNTRAINED = Models({}, "")


class Story:
    """A minute per row. Every tag is good and reads about 5 until it is told otherwise."""

    def __init__(self, tags, minutes, start_ns=START_NS, **settings):
        options = tags if isinstance(tags, dict) else {tag: {} for tag in tags}
        self.site = Site(period="1min", tags=options, **settings)
        self.tags, shape = tuple(tags), (minutes, len(tags))
        self.times = (start_ns + MINUTE * np.arange(minutes)).tolist()
        self.raw = np.round(5 + np.sin(np.arange(minutes) / 50)[:, None] + np.zeros(shape), 2)
        self.value, self.uncertainty = self.raw.copy(), np.full(shape, np.nan)
        self.estimate = np.full(shape, np.nan)
        self.state = np.full(shape, State.GOOD, np.uint8)
        self.faults, self.quality = np.zeros(shape, np.uint8), np.zeros(shape, np.uint8)
        self.reasons, self.events = np.full(shape, "", object), defaultdict(list)
        self.running = np.ones(minutes, bool)

    def fault(self, tag, start, stop, state=State.RECONSTRUCTED, fault=Fault.BIAS, reason="Off."):
        where = np.s_[start:stop, self.tags.index(tag)]
        self.state[where], self.faults[where], self.reasons[where] = state, fault, reason
        if state == State.RECONSTRUCTED:
            self.offer(tag, start, stop)
        if state == State.FAILED:
            self.value[where] = np.nan
        if fault == Fault.NO_DATA:
            self.raw[where] = np.nan
        return self

    def offer(self, tag, start, stop):
        """The reading is 2 too high, and there is an estimate."""
        where = np.s_[start:stop, self.tags.index(tag)]
        self.estimate[where], self.uncertainty[where] = self.raw[where], 0.25
        self.raw[where] += 2
        passed_on = self.state == State.SUSPECT
        self.value[passed_on] = self.raw[passed_on]
        return self

    def alarm(self, minute, event, name, about="tag", fault="bias", message="Look."):
        fields = self.times[minute], event, about, name, fault, "low", message
        self.events[minute].append(AlarmEvent(f"{about}/{name}@", *fields))
        return self

    def cycles(self):
        columns = self.raw, self.quality, self.value, self.state, self.faults, self.uncertainty
        offset, limit = self.raw - self.estimate, 3 * self.uncertainty
        for row in np.flatnonzero(self.running).tolist():
            fields = (each[row] for each in (*columns, self.estimate, offset, limit, self.reasons))
            yield Cycle(self.times[row], self.tags, *fields, {}, self.events.get(row, ()))

    def html(self, models=UNTRAINED, source="export.csv", **options):
        return written(Report(self.site, models, source, **options), self.cycles())


def written(report, cycles):
    for cycle in cycles:
        report.offer(cycle)
    report.write(file := io.StringIO())
    return file.getvalue()


def words(html):
    bare = re.sub(r"<(script|style)\b.*?</\1>|</?(?:a|b)\b[^>]*>", "", html, flags=re.S)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", bare)).split())


def section(html, name):
    return words(re.search(rf'<section id="{name}">.*?</section>', html, re.S)[0])


def article(html, tag):
    articles = re.findall(r"<article .*?</article>", html, re.S)
    return next(each for each in articles if f"<h3>{tag}</h3>" in each)


def episodes(html, tag):
    return [words(row) for row in re.findall(r"<tr>.*?</tr>", article(html, tag), re.S)[1:]]


def trend(html, tag):
    """Each bucket's first and last minute, states, and lowest and highest reading."""
    text = re.search(r'octet-stream">(.*?)<', article(html, tag))[1]
    data = json.loads(zlib.decompress(base64.b64decode(text)))
    last = (np.cumsum(np.add(data["gap"], data["length"])) - START_NS // 10**6) // 60_000
    low, high = (np.array(data[end][0], float) / 10 ** data["decimals"] for end in ("low", "high"))
    first = last - np.array(data["length"]) // 60_000
    return first, last, np.array(data["states"]), low, np.fmax(low, high)
