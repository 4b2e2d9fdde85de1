"""`pems certify`"""

from pems.cli.stack_tests import stack_test_command

certify = stack_test_command(
    "certify", "Evaluate the initial certification test of PS-16, from runs alone or with a model and process data."
)
