"""From a CSV or .xlsx file to the numbers in one of its columns."""
