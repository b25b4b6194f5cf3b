"""The pages for a browser: the console and the API's documentation."""
