"""The surrogate search, for problems whose function calls are expensive.

It fits models to the calls that have been evaluated, and optimises those models to choose the next
calls.
"""
