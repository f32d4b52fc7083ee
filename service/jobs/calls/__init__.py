"""Jobs that call expensive functions of the user's, and so store and count every call."""
