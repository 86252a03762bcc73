"""The encounters that some CDMs describe, each with our spacecraft first."""

import numpy as np

from jaxorbit import ephemeris, io
from jaxorbit._core.validate import warn
from jaxorbit.cli import _orbits
from jaxorbit.cli._avoid.options import Options
from jaxorbit.ephemeris import Samples
from jaxorbit.time import Epoch

_SAME_EVENT = 600.0  # s; two minima of one pair lie further apart
_SAME_OBJECT = 100.0  # km between an ephemeris and a message
_SIGMAS = 4.0  # by which they may differ without a warning
_ROUNDED = 0.01  # km


def plain(label: str) -> str:
    """A name or a number as it is compared; empty if it is only a placeholder."""
    return label.strip().upper().lstrip("0").replace("UNKNOWN", "")


def keys_of(item: io.CdmObject) -> set[str]:
    """What tells an object from others. Debris shares its name, so that is the last resort."""
    labels = item.designator, (item.keywords or {}).get("INTERNATIONAL_DESIGNATOR", "")
    return set(filter(None, map(plain, labels))) or {plain(item.name)} - {""}


def _ours_first(message: io.Cdm, keys: set[str]) -> io.Cdm:
    for own in (message, message._replace(first=message.second, second=message.first)):
        if not keys or keys & {plain(own.first.name), *keys_of(own.first)}:
            return own
    raise LookupError(
        f"The message of {message.epoch.iso(digits=0)} is about {message.first.name} and "
        f"{message.second.name}, and neither is {' or '.join(sorted(keys))}. Give the messages of "
        "one spacecraft, and name it with --object."
    )


def _created(message: io.Cdm) -> Epoch:
    return Epoch((message.keywords or {}).get("CREATION_DATE", "1972-01-01"))


def _newest(messages: list[io.Cdm]) -> list[io.Cdm]:
    """One message for each event, in order of time."""
    kept: list[io.Cdm] = []
    oldest_first = sorted(messages, key=_created)  # and of two of one date, the earlier given
    for message in reversed(oldest_first):
        alike = (x for x in kept if keys_of(x.second) & keys_of(message.second))
        if not any(abs(x.epoch - message.epoch) < _SAME_EVENT for x in alike):
            kept.append(message)
    if older := len(messages) - len(kept):
        warn(f"{older} of the messages are left out, since a newer one is of the same encounter.")
    return sorted(kept, key=lambda message: message.epoch)


def read_messages(options: Options) -> list[io.Cdm]:
    messages = [message for path in options.files for message in io.read_cdms(path)]
    keys = {plain(options.target)} if options.target else keys_of(messages[0].first)
    messages = _newest([_ours_first(message, keys) for message in messages])
    for message in messages:
        _orbits.require_earth(message.center)
    if options.radius is not None:
        messages = [message._replace(radius=options.radius / 1e3) for message in messages]
    if not all((message.radius or 0.0) > 0 for message in messages):
        raise ValueError("The size of the objects is needed; give --radius, their sum in metres.")
    return messages


def read_orbit(options: Options, ours: io.CdmObject) -> list[Samples]:
    """The segments of --orbit, in the GCRF."""
    objects = _orbits.tracks(io.Source(options.orbit or "", skip_bad=options.skip_bad), None)
    keys = {plain(ours.name), *keys_of(ours)}
    named = [own for own in objects if keys & {plain(own[0].name), plain(own[0].designator)}]
    if len(objects) > 1 and len(named) != 1:
        raise ValueError(f"--orbit has {len(objects)} objects; leave only {ours.name} in it.")
    segments = (named or objects)[0]
    return [segment.in_frame("GCRF") for segment in segments]


def covariance_of(segments: list[Samples], date: Epoch) -> np.ndarray | None:
    for segment in reversed(segments):
        if segment.covariance is not None and segment._has_covariance(date - segment.epoch):
            return np.asarray(segment.covariance_at(date))
    return None


def with_orbit(message: io.Cdm, segments: list[Samples]) -> io.Cdm:
    """With our state from the ephemeris, and our covariance too if that has one."""
    state, date = np.asarray(ephemeris.interpolate(segments, message.epoch)), message.epoch
    if np.isnan(state).any():
        raise ValueError(f"--orbit does not cover the encounter at {date.iso(digits=0)}.")
    gap = float(np.linalg.norm(state[:3] - message.first.state[:3]))
    if gap > _SAME_OBJECT:
        raise ValueError(
            f"--orbit is {gap:,.0f} km from {message.first.name} at {date.iso(digits=0)}. Give "
            "that object's ephemeris, or name ours with --object."
        )
    if gap > _ROUNDED + _SIGMAS * np.sqrt(np.trace(message.first.covariance[:3, :3])):
        warn(
            f"--orbit, which is used, is {gap:,.3f} km from the message's state at "
            f"{date.iso(digits=0)}. One of the two is out of date."
        )
    known = covariance_of(segments, date)
    covariance = message.first.covariance if known is None else known
    return message._replace(first=message.first._replace(state=state, covariance=covariance))
