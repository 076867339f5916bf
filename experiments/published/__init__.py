"""Tables and figures of the literature, made again beside the published ones."""
