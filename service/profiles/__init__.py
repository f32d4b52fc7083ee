"""Profiles: how soon 1 to 1,024 workers would reach a target, measured on the pool."""

from service.profiles.options import ProfileOptions
from service.profiles.profile import Profile

__all__ = ["Profile", "ProfileOptions"]
