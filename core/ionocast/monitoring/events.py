"""The event log that follows from updates and alerts."""

from ionocast.network.restrictions import Restricted, Restriction
from ionocast.products import Alert, Event, Update


def events_of(product: Update | Alert) -> list[Event]:
    """An update's own events, or the one that an alert is."""
    if isinstance(product, Update):
        return product.events
    points = f"{len(product.points)} grid point{'' if len(product.points) == 1 else 's'}"
    if not len(product.points):
        return [Event(product.gps_s, "slant_alert", "", f"{product.reason}: slant bounds raised")]
    if product.is_withdrawal:
        return [Event(product.gps_s, "withdrawal", "", f"{product.reason}: {points} no longer monitored")]
    if not product.grid.usable[product.points].any():
        return [Event(product.gps_s, "alert", "", f"{product.reason}: {points} do-not-use")]
    return [Event(product.gps_s, "alert", "", f"{product.reason}: bounds raised at {points}")]


def restriction_events(restriction: Restriction, now_gps_s: float) -> list[Event]:
    """Its beginning, and its end if that has come."""
    subject = restriction.subject
    name = f"area {subject}" if restriction.kind == Restricted.AREA else subject
    events = [Event(restriction.since_gps_s, "restriction_began", subject, f"{name} is {restriction.cause}")]
    if restriction.lifted_gps_s is not None:
        message = f"{name} is taken back by an operator: {restriction.lift_reason or 'no reason given'}"
        events.append(Event(restriction.lifted_gps_s, "restriction_ended", subject, message))
    elif restriction.until_gps_s is not None and restriction.until_gps_s <= now_gps_s:
        events.append(Event(restriction.until_gps_s, "restriction_ended", subject, f"{name} is back: its time is up"))
    return events
