"""Tables: the statistics that they can hold, the sources of their variance, and putting both together."""
