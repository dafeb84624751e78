"""The optional climatologies."""

from ionocast.climatology.models import Climatology, NotInstalledError
from tests.support.needs import missing


def installed(name):
    try:
        Climatology(name).package()
    except NotInstalledError as error:
        missing(str(error))
    return Climatology(name)
