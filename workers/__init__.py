"""Who runs it: the jitted searches, the actor and the pools."""
