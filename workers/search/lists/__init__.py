"""The search for problems with variables of the type `lists`."""
