"""Which values differ between the lanes at work. The others are computed once, and index whole rows."""

from jaxsim.core.compiler.steps import Operation, Steps

Flags = tuple[bool, ...]


class Varying:
    """Each method takes a flag for each input, and gives one for each result."""

    def __init__(self) -> None:
        self._known: dict[tuple[Steps, Flags], Flags] = {}

    def of_steps(self, steps: Steps, inputs: Flags) -> Flags:
        if not any(inputs):
            return (False,) * len(steps.outputs)
        if (steps, inputs) not in self._known:
            varies = {variable for variable, flag in zip(steps.inputs, inputs, strict=True) if flag}
            for operation in steps.operations:
                if not varies.isdisjoint(operation.inputs):
                    flags = self.of_operation(operation, tuple(one in varies for one in operation.inputs))
                    varies.update(one for one, flag in zip(operation.outputs, flags, strict=True) if flag)
            self._known[steps, inputs] = tuple(one in varies for one in steps.outputs)
        return self._known[steps, inputs]

    def of_operation(self, operation: Operation, inputs: Flags) -> Flags:
        if operation.name == "scan":
            before, carried, after = operation.split(inputs)
            carried = self._settled(operation.bodies[0], before, carried, after)
            return carried + self.of_steps(operation.bodies[0], before + carried + after)[len(carried) :]
        if operation.name == "while":
            carried, diverges = self.in_loop(operation, inputs)
            if not diverges:
                return carried
        if operation.name == "cond" and not inputs[0]:
            branches = (self.of_steps(branch, inputs[1:]) for branch in operation.bodies)
            return tuple(map(any, zip(*branches, strict=True)))
        return (any(inputs),) * len(operation.outputs)

    def in_loop(self, loop: Operation, inputs: Flags) -> tuple[Flags, bool]:
        """The carried values that vary among the lanes still in a loop, and whether lanes leave it apart."""
        (test, body), (tested, constant, carried) = loop.bodies, loop.split(inputs)
        carried = self._settled(body, constant, carried)
        return carried, self.of_steps(test, tested + carried)[0]

    def _settled(self, body: Steps, before: Flags, carried: Flags, after: Flags = ()) -> Flags:
        while True:
            results = self.of_steps(body, before + carried + after)
            grown = tuple(old or new for old, new in zip(carried, results, strict=False))
            if grown == carried:
                return carried
            carried = grown
