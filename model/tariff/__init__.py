"""What a grid connection is billed: timetables, tiers and demand charges."""
