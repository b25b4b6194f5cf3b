"""From a market and a request to a page of people."""
