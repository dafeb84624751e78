from tests.support.service import service, shared_service  # noqa: F401
