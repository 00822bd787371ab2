"""In: a result that is computed outside UFL. Out: its block on pyadjoint's tape, or a refusal."""
