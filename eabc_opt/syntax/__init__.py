"""Reading what users write: names, wildcards and limits. Nothing is run as code."""
