"""``geoloc init``: a first study, from whatever data a folder holds."""

from geoloc.study.starter.draft import start_study

__all__ = ["start_study"]
