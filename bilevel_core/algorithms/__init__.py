"""The bilevel algorithms. `registry` lists them; `base` says what one is."""
