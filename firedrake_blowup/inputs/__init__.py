"""In: what a user brings, with a folder for each kind. Out: a whole ``Surface``. Only loading and ``cli`` import it."""
