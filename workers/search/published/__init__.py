"""CSA, CGA, CSAGA and DLM (Chen 2001), as four wirings of the parts of its Figure 1.1."""

from workers.search.published.wiring import Published, warm_up

__all__ = ["Published", "warm_up"]
