"""What befell each subject: why and when they stopped, their events, and their death."""
