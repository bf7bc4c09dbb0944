"""The arguments and options of `minimize`, checked and put in the solver's terms."""
