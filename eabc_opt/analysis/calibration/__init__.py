"""What a fit to measurements is worth: its verdict, its intervals, and what the data leave open."""
