"""Objects as plain text for other programs: CSV tables and SWC trees."""
