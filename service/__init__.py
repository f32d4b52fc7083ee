"""The way in: routes, the job coordinator, the store, the command line and the web page."""
