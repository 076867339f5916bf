"""The commands, one module each.

To add `jaxsim my-command`, add `my_command.py` here with a function `command`. There is no list to edit.
Typer makes its parameters the arguments and options, and its docstring the help.

    def command(path: ModelPath, seed: Seed = 0, as_json: Json = False) -> None:
        '''One line for the list of commands.'''
        file = open_model(path)
        with Precision.double.in_force():
            ...

`cli/options.py` has the shared options, `open_model` and `seed_key`, and `cli/groups.py` the options that
travel together. `cli/output.py` has `print_table`, `print_json` and `tell`; `files/store.py` writes files
whole. Raise `ModelError` for exit code 2 and `UnfinishedError` for 3. Every module here is imported at each
start, so import heavy libraries inside functions. In tests, the fixture `jaxsim` of `tests/cli/conftest.py`
runs a command line in the process.
"""
