"""The event log that follows from updates and alerts."""

from ionocast.products import Alert, Event, Update


def events_of(product: Update | Alert) -> list[Event]:
    """An update's own events, or the one that an alert is."""
    if isinstance(product, Update):
        return product.events
    count = len(product.points)
    message = f"{product.reason}: bounds raised at {count} grid point{'' if count == 1 else 's'}"
    return [Event(product.gps_s, "alert", "", message)]
