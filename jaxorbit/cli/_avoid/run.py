"""Run ``jaxorbit avoid``."""

from typing import Any

import jax
import numpy as np

from jaxorbit import ephemeris, io
from jaxorbit._core.validate import warn
from jaxorbit.cli import _orbits, _screening
from jaxorbit.cli._avoid import messages as given
from jaxorbit.cli._avoid.dodge import Burn, Planner
from jaxorbit.cli._avoid.options import Options
from jaxorbit.cli._options import ignored, window, writable
from jaxorbit.cli._report import picture, report, rows_of
from jaxorbit.cli._sources import Held, track_labels
from jaxorbit.conjunctions import Probability, Risks
from jaxorbit.ephemeris import Samples

_SAME_EVENT = 600.0  # s


def _has_key(held: Held, keys: set[str]) -> np.ndarray:
    labels = zip(*track_labels(held), strict=True)
    return np.array([bool(keys & set(map(given.plain, pair))) for pair in labels], bool)


def _without(held: Held, keys: set[str]) -> Held:
    rows = np.flatnonzero(~_has_key(held, keys))
    return [held[row] for row in rows] if isinstance(held, list) else _orbits.part(held, rows)


def _screened(options: Options, planner: Planner, ours: list[Samples], span: Any) -> Risks:
    """Against the files, less our old orbit, and the other objects of the messages."""
    first = planner.messages[0].first
    own_keys = given.keys_of(first) | set(map(given.plain, (first.name, ours[0].designator)))

    def catalog(files: list[Held]) -> list[Held]:
        tabulated = [held for held in files if isinstance(held, list)]
        replaced, flown = set[str](), []
        for message in planner.messages:
            keys = given.keys_of(message.second)
            # An ephemeris is better than our flight of a message's state, and a TLE is worse.
            if not (keys & replaced or any(_has_key(held, keys).any() for held in tabulated)):
                alike = [
                    x for x in planner.messages if x is message or keys & given.keys_of(x.second)
                ]
                flown += planner.flown(alike, False, span)
                replaced |= keys
        left = [ours, flown, *(_without(held, (replaced | own_keys) - {""}) for held in files)]
        return [held for held in left if len(track_labels(held)[0])]

    start = planner.epoch + span[0]
    settings = span[1] - span[0], start.iso(digits=9), options.threshold, None, options.skip_bad
    job = _screening.Job(options.screen or [], *settings, True, catalog)
    job.protect_first()
    return job.run(None, max(message.radius or 0.0 for message in planner.messages), True)


def _message_of(planner: Planner, burn: Burn, reference: list[Samples]) -> io.Opm:
    date = planner.epoch + burn.time
    maneuver = io.Maneuver(date, 0.0, 0.0, "RTN", burn.dv)
    return io.Opm(
        reference[0].name,
        reference[0].designator,
        "earth",
        "GCRF",
        date,
        np.asarray(ephemeris.interpolate(reference, date)),
        mass=planner.mass,
        covariance=given.covariance_of(reference, date),
        maneuvers=(maneuver,) if burn.dv.any() else (),
    )


def _encounters(planner: Planner, before: Probability, after: Probability) -> list[dict[str, Any]]:
    return [
        {
            "with": message.second.name or message.second.designator,
            "time_utc": message.epoch.iso(digits=3),
            "miss_before_km": np.linalg.norm(before.miss[k]),
            "probability_before": before.value[k],
            "miss_after_km": np.linalg.norm(after.miss[k]),
            "probability_after": after.value[k],
            "kind": "trusted" if before.trusted[k] and after.trusted[k] else "untrusted",
        }
        for k, message in enumerate(planner.messages)
    ]


def _verdict(options: Options, planner: Planner, found: Risks, after: Probability) -> str:
    """Of the approaches that the plan did not know of."""
    is_new = np.ones(len(found.time), bool)
    labels = [{given.plain(found.ids[k]), given.plain(found.names[k])} for k in found.second]
    for message in planner.messages:
        is_near = abs(np.asarray(found.time) - (message.epoch - found.epoch)) < _SAME_EVENT
        keys = given.keys_of(message.second)
        is_new &= ~(is_near & np.array([bool(keys & own) for own in labels], bool))
    is_over = is_new & (np.asarray(found.probability) > options.limit)
    certain, possible = (int(np.sum(is_over & x)) for x in (~found.is_greatest, found.is_greatest))
    if not np.all(after.trusted):
        warn("An encounter is too slow or too curved for its probability; see `jaxorbit assess`.")
    if certain:
        warn(f"The new orbit has other approaches over the limit ({certain}). Try another --lead.")
        return f"Other approaches are over the limit: {certain}."
    if possible:
        return f"Other approaches with no covariance could be over the limit: {possible}."
    return "No other approach is over the limit."


def run(options: Options) -> None:
    for source in (*options.files, *(options.screen or ()), options.orbit):
        for path in (options.output, options.oem):
            writable(path, source)
    ignored(["lead"] if options.at and options.lead != Options.lead else [], "with --at")
    beyond = window(options.duration)
    messages, reference, earliest = given.read_messages(options), [], None
    if options.orbit:
        reference = given.read_orbit(options, messages[0].first)
        messages = [given.with_orbit(message, reference) for message in messages]
        earliest = min(segment.epoch + segment.useable[0] for segment in reference)
    planner = Planner(options, messages)
    burn, after = planner.plan(planner.burn_times(earliest))
    end = planner.times[-1] + beyond
    reference = reference or planner.flown(messages, True, (burn.time, end))
    old, new = planner.new_orbit(reference, burn)
    if options.output:
        io.write_opm(options.output, _message_of(planner, burn, reference))
    if options.oem:
        io.write_oem(options.oem, old + new)
    end = min(end, max(segment.times[-1] for segment in new))
    found = _screened(options, planner, new, (burn.time, end))
    summary = {
        "object": messages[0].first.name or messages[0].first.designator,
        "forces": planner.model.name,
        "burn_utc": (planner.epoch + burn.time).iso(digits=3) if burn.dv.any() else None,
        "lead_h": -burn.time / 3600 if burn.dv.any() else None,
        "dv_m_s": 1e3 * np.linalg.norm(burn.dv),
        "dv_in_RTN_m_s": 1e3 * burn.dv,
        "screened_objects": len(found.ids) - 1,
        "screened_until_utc": (planner.epoch + end).iso(digits=0),
        "verdict": "No burn is needed. " * (not burn.dv.any())
        + _verdict(options, planner, found, after),
        "encounters": _encounters(planner, planner.risks(), after),
        "approaches": rows_of(_screening.ranked(found, True))[
            : None if options.as_json else options.top
        ],
    }
    report(summary, options.as_json, dict.fromkeys(("dv_m_s", "dv_in_RTN_m_s"), "z.4f"))
    worst = int(np.argmax(after.value))
    risk = jax.tree.map(lambda x: x[worst], after)
    picture(options.plot, lambda plot: plot.encounter(risk, messages[worst].radius))
