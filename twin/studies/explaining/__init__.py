"""What a plan of dates changes and why, and what its limits cost."""
