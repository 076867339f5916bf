"""How the commands show each kind of model, one module each.

For the kind in `jaxsim/files/kinds/my_kind.py`, add `my_kind.py` here with a subclass of `cli.view.View`
under the name `VIEW`. There is no list to edit. A `ServiceNetwork` has the view in `service.py`.

    class BrownianView(View):
        takes = {"tolerance": 0.01}

        def measures(self, fields: Fields) -> list[Measure]:
            return [Measure("workload", fields["workload"], "the stationary workload")]

    VIEW = BrownianView

That gives the kind `sample`, `check` and `sweep`, with `--out`, `--json`, `--report`, `--within` and
resuming. Override `draw` for a verb other than `sample`, and `facts` and `check` for `jaxsim check`. A kind
that has only paths sets `takes = {"horizon": ...}`, and measures, say, each path's last value. `check` runs
before every `draw`.
"""
