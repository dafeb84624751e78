"""The event log that follows from updates and alerts."""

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
    return [Event(product.gps_s, "alert", "", f"{product.reason}: bounds raised at {points}")]
