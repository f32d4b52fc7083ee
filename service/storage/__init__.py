"""The data that outlives the service's process."""
