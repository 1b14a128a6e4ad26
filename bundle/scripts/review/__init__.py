"""What a reviewer adds to the results: decisions, corrected masks and centres, and the page that makes them."""
