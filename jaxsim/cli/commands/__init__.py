"""The commands, one module each.

To add `jaxsim my-command`, add `my_command.py` here with a function `command`. There is no list to edit.
Typer makes its parameters the arguments and options, and its docstring the help.

    @grouped
    def command(path: ModelPath, output: Output, drawing: Drawing) -> None:
        '''One line for the list of commands.'''
        with opened(path, drawing.precision, output, {}) as file:
            show(studies.my_study(model=file.model, **drawing.keywords()), file, output)

The work belongs in `studies/`, and its layout in `report/`. `cli/options.py` has the shared options, and
`cli/groups.py` those that travel together. A `ModelError` gives exit code 2, and an `UnfinishedError` 3.
Every module here is imported at each start, so import heavy libraries inside functions. In tests, the fixture
`jaxsim` of `tests/cli/conftest.py` runs a command line in the process.
"""
