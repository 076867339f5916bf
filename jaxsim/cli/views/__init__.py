"""How the commands show each kind of model, one module each.

A view is a subclass of `cli.view.View`, named in its kind's row of `files.kinds.KINDS`.

    class BrownianView(View):
        takes = {"tolerance": 0.01}

        def measures(self, fields: Fields) -> list[Measure]:
            return [Measure("workload", fields["workload"], "the stationary workload")]

That gives the kind `sample`, `check` and `sweep`, with `--out`, `--json`, `--report`, `--within` and
resuming. Override `draw` for a verb other than `sample`, and `facts` and `check` for `jaxsim check`. A kind
that has only paths sets `takes = {"horizon": ...}`, and measures, say, each path's last value. `check` runs
before every `draw`.
"""
