"""Tables, charts and the HTML page. No finance is computed here."""
