"""The one table reader, under every text format and cohort.csv."""
