"""The service: its routes, job coordinator, store, command line and web page."""
