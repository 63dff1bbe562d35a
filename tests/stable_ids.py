"""A pytest plugin. The processes of ``make test`` must name the tests alike."""


def pytest_make_parametrize_id(val, argname):
    """A file's bytes can hold the time of day, as those of a gzip or a zip do."""
    return argname if isinstance(val, bytes) else None
