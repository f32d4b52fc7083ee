"""What the searches for lists and for schedules have in common."""
