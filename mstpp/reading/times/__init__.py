"""From columns of dates, clock times or numbers to one time for each row."""
