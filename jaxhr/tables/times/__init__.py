"""One rule for dates, zones and calendars, whatever the format."""
