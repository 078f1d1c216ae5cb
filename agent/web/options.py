"""The status page's part of the site file."""

from weirwatch.detectors.options import Options


class WebOptions(Options):
    listen: str = "127.0.0.1:8080"
