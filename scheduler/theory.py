"""A second public name for `deepen.theory`."""

from deepen.theory import *  # noqa: F403
