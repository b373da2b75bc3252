"""The table of alarms, and the rules that start and end them."""
