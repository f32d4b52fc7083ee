"""The experiments of Chen (2001), repeated. They count probes, so no machine changes a result."""
