"""What can go wrong between a client and the service."""

from ionocast.errors import IonocastError


class ServiceError(IonocastError):
    """The service could not be reached, or gave no usable answer. Trying again may help."""


class RefusedError(ServiceError):
    """The service refused the key, the address or a parameter. Trying again will not help."""


class NoGridError(IonocastError):
    """There is no grid that may be used now."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason  # one of the service's reasons for 503, or "no_contact"
